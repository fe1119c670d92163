"""Plots, and the picture files made of them. Import Matplotlib only after this package."""

import os
import sys
from contextlib import suppress

# Matplotlib refuses to load if MPLBACKEND names a backend that is not installed, as Jupyter's is
# for a command from another environment. Our files need none; the user's keep theirs.
if "matplotlib" not in sys.modules and (_backend := os.environ.get("MPLBACKEND")):
    del os.environ["MPLBACKEND"]
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
