"""Keeps standard output for results alone, and lets work go on when nobody reads its output."""

import atexit
import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO


class _Descriptor(io.FileIO):
    """A stream whose reader may go without ending the work, as in `relaynet run 2>&1 | head`."""

    def __init__(self, number: int, holds_results: bool) -> None:
        super().__init__(number, "w", closefd=False)
        self._holds_results = holds_results

    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except OSError as error:
            # A result that a full disk cuts short is a failure. A lost line of progress is not.
            if self._holds_results and error.errno not in (errno.EPIPE, errno.ECONNRESET):
                raise
            return len(content)


def _text_stream(number: int, like: TextIO | None, holds_results: bool) -> TextIO:
    """Returns a line-buffered stream on the file descriptor `number`, encoded as `like` is."""
    buffer = io.BufferedWriter(_Descriptor(number, holds_results))
    encoding, errors = (like.encoding, like.errors) if like else ("utf-8", "replace")
    return io.TextIOWrapper(buffer, encoding, errors, line_buffering=True)


def outlast_readers() -> None:
    """Makes standard output and error drop what nobody can read, instead of raising an error.

    The change lasts, so this is for relaynet's own processes only.
    """
    for number, name in enumerate(("stdout", "stderr"), 1):
        if (stream := getattr(sys, name)) is None:
            # The stream was closed from the start. A file of results must not get its number.
            if (nowhere := os.open(os.devnull, os.O_WRONLY)) != number:
                os.dup2(nowhere, number)
                os.close(nowhere)
            os.set_inheritable(number, True)
        elif stream is not getattr(sys, f"__{name}__"):
            continue
        setattr(sys, name, _text_stream(number, stream, holds_results=number == 1))


@contextmanager
def reserved_output() -> Iterator[TextIO]:
    """Yields the only stream that leads to standard output while the block lasts.

    Whatever else is written to standard output goes to standard error: the prints of a plug-in, of
    a compiled library, and of every process that is started. For the `relaynet` command only.
    """
    given = sys.stdout
    if not isinstance(getattr(getattr(given, "buffer", None), "raw", None), _Descriptor):
        yield given  # A program that calls the command has put a stream of its own in place.
        return
    given.flush()
    reserved = os.dup(1)
    os.dup2(2, 1)
    try:
        with (
            redirect_stdout(sys.stderr),
            _text_stream(reserved, given, holds_results=True) as results,
        ):
            yield results
    finally:
        os.dup2(reserved, 1)
        os.close(reserved)
        # C's buffers are written out as the process exits, and a plug-in may print then too.
        atexit.register(os.dup2, 2, 1)
