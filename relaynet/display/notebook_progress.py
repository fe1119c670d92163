"""Progress in a notebook: one line that is updated in place, and removed when the work is done."""

import sys
import time
from typing import Any, Self

from relaynet.progress import Stage, Status

_EVERY_S = 1.0


class NotebookProgress:
    """A context manager that shows one line of progress while its block runs.

    The line appears after the first second, and only in a Jupyter kernel.
    """

    def __init__(self) -> None:
        self._view: Any = None
        self._display: Any = None
        self._next_at = 0.0

    def __enter__(self) -> Self:
        ipython = sys.modules.get("IPython")
        if ipython and hasattr(ipython.get_ipython(), "kernel"):
            from relaynet.display.live import View

            self._view, self._next_at = View(), time.monotonic() + _EVERY_S
        return self

    def __exit__(self, *error: object) -> None:
        if self._display is not None:
            self._display.update({"text/plain": ""}, raw=True)
        self._view = self._display = None

    def show(self, update: Stage | Status) -> None:
        """Takes in a progress update, and refreshes the line at most once a second."""
        if self._view is None:
            return
        self._view.update(update)
        if time.monotonic() < self._next_at:
            return
        self._next_at = time.monotonic() + _EVERY_S
        content = {"text/plain": self._view.line(update)}
        if self._display is None:
            display = sys.modules["IPython"].display.display
            self._display = display(content, raw=True, display_id=True)
        else:
            self._display.update(content, raw=True)
