"""Scenarios: their keys, reading and writing them, and what each node is told of one."""
