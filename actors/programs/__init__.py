"""Users' programs as relays. Unlike the nodes, this code does I/O: it starts and feeds processes.

docs/reference/programs.md is the specification.
"""
