"""The command `export`, which writes a run's channels, samples or lines for other tools.

A run stores none of these. Each follows from the run's scenario and events, and is made again.
"""
