"""Scenarios: their keys, how they are read, checked and written, and what each node is told."""
