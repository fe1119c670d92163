"""Plots, and the picture files made of them."""
