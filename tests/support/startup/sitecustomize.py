"""Runs first in every Python process of `make test`, which puts this folder on PYTHONPATH.

Most of those processes do little but import libraries, and would spend a quarter of their time on
looking for garbage among them: while they import, and again as they exit.
"""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)
