"""Loaded first, as in a user's program, so that tests and commands share their compiled kernels."""

import relaynet  # noqa: F401
