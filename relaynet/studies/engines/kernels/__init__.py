"""Kernels: a study's trials, compiled by Numba. Start at `loop.py`.

The nodes' code is the reference, and tests hold each kernel to it.
"""
