"""The lines of text that a relay's program reads and writes: version 1 of the protocol.

    in:   start version=1 index=3 frame=0 relays=16 max_relays=16 pilots=10 ...
    in:   frame 0 -1 -1
    out:  1 0 0.7071 0.7071 0 1 -0.7071 0.7071 -1 0 0 1

Programs that users have written rely on every field. A later version may only add names to the line
`start`, and fields to the end of the line `frame`.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from relaynet.actors.plugins import BadResultError
from relaynet.actors.protocol.per_relay import PerRelayScheme
from relaynet.actors.relay.own_state import Rows
from relaynet.actors.schemes.checked import MOST_POWER
from relaynet.messages.base import Complexes, Flags, Integers
from relaynet.messages.setups import ParameterValue, RelaySetup

VERSION = 1
_LARGEST_WEIGHT = 1.0001 + 1e-12
"""A rounded fixed-point weight may exceed the magnitude 1 by 10⁻⁴."""
_MOST_QUOTED = 200


class ProgramInput(NamedTuple):
    """What one relay's program reads in one frame."""

    relay: int
    row: int
    """The relay's row in the arrays of its `Rows`."""
    text: bytes
    """The line `frame`. In the relay's first frame, the line `start` comes before it."""
    birth: RelaySetup | None
    """The relay's setup in its first frame, and None in every other."""


class InputLines:
    """Writes the lines for some relays, from what the `Rows` of their station are given."""

    def __init__(self, scheme: PerRelayScheme) -> None:
        self._scheme = scheme
        self.relays: set[int] = set()
        """The relays that get lines."""
        self._births: dict[int, RelaySetup] = {}

    def add(self, setups: Iterable[RelaySetup]) -> None:
        """Takes on new relays, each in place of any old one of its index."""
        self._births |= {setup.index: setup for setup in setups}
        self.relays |= self._births.keys()

    def step(
        self, rows: Rows, frame: int, reached: Flags, feedback: Integers
    ) -> Iterator[ProgramInput]:
        """Yields the input of each relay that is reached, after the same `step` of the `rows`."""
        obeying = rows.obeying(frame, reached, feedback)
        for row, relay in enumerate(rows.relay.index.tolist()):
            if relay in self.relays and reached[row]:
                snr = rows.relay.snr.item(row) if self._scheme.reads_power else -1
                text = f"frame {frame} {feedback.item(row) if obeying[row] else -1} {snr}\n"
                if birth := self._births.pop(relay, None):
                    text = self._start_line(birth, frame) + text
                yield ProgramInput(relay, row, text.encode(), birth)

    def _start_line(self, setup: RelaySetup, frame: int) -> str:
        settings = setup.protocol
        fields = {
            "version": VERSION,
            "index": setup.index,
            "frame": frame,
            "relays": settings.relays,
            "max_relays": settings.max_relays,
            "pilots": settings.pilots,
            "data": settings.data,
            "pilot_intervals": self._scheme.pilot_intervals,
            "delay": settings.delay,
            "seed": setup.private_seed,
            **{f"parameters.{name}": _field(value) for name, value in settings.parameters},
        }
        return f"start {' '.join(f'{name}={value}' for name, value in fields.items())}\n"


def _field(value: ParameterValue) -> str:
    """Returns a parameter's value as ASCII without spaces.

    >>> _field(True), _field(1e20), _field("µ = 2")
    ('true', '1e+20', '%C2%B5%20%3D%202')
    """
    return str(value).lower() if isinstance(value, bool) else quote(str(value), safe="/+")


def answer_line(weights: Complexes) -> bytes:
    """Returns the answer that has these weights exactly, without the end of the line."""
    return " ".join(map(repr, np.ascontiguousarray(weights).view(float).tolist())).encode()


def read_answer(line: bytes, intervals: int) -> list[complex]:
    """Returns the weights in an answer. Any that is over the magnitude 1 is scaled back to that.

    >>> read_answer(b"0.6 -0.8 0 1.00005", intervals=2)
    [(0.6-0.8j), 1j]

    Raises:
        BadResultError: The line is no answer for a frame of so many intervals, the data included.
    """
    try:
        numbers = list(map(float, line.split()))
    except ValueError:
        numbers = []
    if len(numbers) != 2 * intervals:
        found = f", and this has {len(numbers)}" if numbers else ""
        raise BadResultError(
            f"its program wrote the line {quoted(line)}, which is not an answer. An answer has "
            f"{2 * intervals} numbers between spaces{found}: the real and the imaginary part of "
            "the weight for each pilot interval, and then for the data. Write all else to standard "
            "error."
        )
    weights = list(map(complex, numbers[::2], numbers[1::2]))
    for interval, size in enumerate(map(math.hypot, numbers[::2], numbers[1::2])):
        if not size <= _LARGEST_WEIGHT:
            raise BadResultError(
                f"its program wrote the line {quoted(line)}, which has a weight of the magnitude "
                f"{size:.6g}. The most is 1, and rounding may add 0.0001 to that."
            )
        if size * size > MOST_POWER:
            weights[interval] /= size
    return weights


def quoted(output: bytes) -> str:
    """Returns a program's output for a message: in quotes, cut short, and safe for a terminal."""
    return repr(output[:_MOST_QUOTED])[1:] + " ..." * (len(output) > _MOST_QUOTED)
