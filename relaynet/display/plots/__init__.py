"""Plots, and the picture files made of them.

Import this package before Matplotlib, because it keeps a bad MPLBACKEND from breaking that import.
"""

import os
import sys
from contextlib import suppress

# Matplotlib refuses to load if MPLBACKEND names a backend that is not installed, as happens when
# Jupyter starts a command from another environment. Writing our files needs no backend, so hide the
# variable during the import, and then restore it for the user's own plots.
if "matplotlib" not in sys.modules and (_backend := os.environ.get("MPLBACKEND")):
    del os.environ["MPLBACKEND"]
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
