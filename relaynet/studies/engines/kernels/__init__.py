"""Compiled accelerators. The nodes' code is the reference, and tests hold each kernel to it."""
