"""Reproducing the results of Fertl, Hottinen and Matz."""
