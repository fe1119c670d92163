"""Readers of files as people save them. None runs code from a file or guesses silently."""
