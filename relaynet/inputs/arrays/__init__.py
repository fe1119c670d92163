"""Readers of files of arrays: NumPy, MATLAB, Octave and HDF5."""
