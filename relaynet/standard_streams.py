"""Standard output and error whose loss does not end the work, as in `relaynet run 2>&1 | head`."""

import errno
import io
import os
import sys
from typing import Any


class _Descriptor(io.FileIO):
    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except OSError as error:
            # A result that a full disk cuts short is a failure. A lost line of progress is not.
            if self.fileno() == 1 and error.errno not in (errno.EPIPE, errno.ECONNRESET):
                raise
            return len(content)


def outlast_readers() -> None:
    """From now on, what nobody can read is dropped. For relaynet's own processes only."""
    for number, name in enumerate(("stdout", "stderr"), 1):
        if (stream := getattr(sys, name)) is None:
            # Closed from the start. Left free, its number would pass to a file of results.
            if (nowhere := os.open(os.devnull, os.O_WRONLY)) != number:
                os.dup2(nowhere, number)
                os.close(nowhere)
            os.set_inheritable(number, True)
        elif stream is not getattr(sys, f"__{name}__"):
            continue
        buffer = io.BufferedWriter(_Descriptor(number, "w", closefd=False))
        encoding, errors = (stream.encoding, stream.errors) if stream else ("utf-8", "replace")
        setattr(sys, name, io.TextIOWrapper(buffer, encoding, errors, line_buffering=True))
