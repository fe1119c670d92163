"""Channel traces in CSV files. Start at `coefficients.py`, which states how a trace is read."""
