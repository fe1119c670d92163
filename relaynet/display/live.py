"""Progress on standard error: a live view in a terminal, and plain lines anywhere else."""

import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from relaynet.display.words import counted, shown
from relaynet.messages.base import Reals, unpack
from relaynet.progress import Report, Stage, Status

if TYPE_CHECKING:
    from relaynet.studies.duration import Duration

_BLOCKS = " ▁▂▃▄▅▆▇█"
_CHART_ROWS = 5
_MOST_LISTED = 12
_MAP_ROWS = 4
_LINE_EVERY_S = 5.0
_LINE_WIDTH = 120
_LABEL_WIDTH = 9


class _StateMark(NamedTuple):
    """How the live view shows the state of a relay that is not simply running."""

    letter: str
    style: str


_UNWELL = {
    "garbling": _StateMark("G", "red"),
    "stuck": _StateMark("S", "red"),
    "hung": _StateMark("H", "yellow"),
    "disconnected": _StateMark("D", "magenta"),
    "deaf": _StateMark("E", "yellow"),
    "blocked": _StateMark("B", "blue"),
    "absent": _StateMark("·", "dim"),
}
"""The mark of each state other than running, from the worst state to the mildest."""


@contextmanager
def watching() -> Iterator[Report]:
    """Yields a function that shows each progress update in the way that suits standard error."""
    console = Console(stderr=True)
    view = View()
    if sys.stderr.isatty() and "JPY_PARENT_PID" in os.environ:
        # Under a notebook's `!relaynet`, the cursor can go back along a line, but not up.
        try:
            yield view.rewrite_line
        finally:
            print(f"\r{'':{_LINE_WIDTH}}\r", end="", file=sys.stderr, flush=True)
        return
    if not (sys.stderr.isatty() and console.is_interactive and console.encoding.startswith("utf")):
        yield view.print_line
        return
    with Live(
        console=console,
        get_renderable=lambda: view.render(min(console.width, 100)),
        refresh_per_second=5,
        transient=True,
        redirect_stdout=False,
    ):
        yield view.update


def print_duration(duration: "Duration", cores: int) -> None:
    """Prints how long a study will take, as lines that stay above the progress."""
    print(*duration.sentences(cores), sep="\n", file=sys.stderr, flush=True)


class View:
    """The latest progress of some work, which can be shown as one line or as the live view."""

    def __init__(self) -> None:
        self._stage = Stage("Starting")
        self._status: Status | None = None
        self._history: dict[int, tuple[float, float]] = {}
        """The SNR and the optimum SNR in dB, for each thousandth of the run reached so far."""
        self._began_at = time.monotonic()
        self._done_at_beginning = 0.0
        self._printed_at = 0.0

    def update(self, update: Stage | Status) -> None:
        """Takes in a progress update, and shows nothing."""
        if isinstance(update, Status):
            self._status = update
            for frame, snr_db, optimum_db in update.snrs_db:
                self._history.setdefault(1000 * frame // update.total_frames, (snr_db, optimum_db))
            update = Stage("Frames", update.last.frame + 1, update.total_frames)
        if update.total != self._stage.total or update.done < self._stage.done:
            self._began_at, self._done_at_beginning = time.monotonic(), update.done
        self._stage = update

    def print_line(self, update: Stage | Status) -> None:
        """Takes in an update, and prints a line at each new stage and every few seconds."""
        before = self._stage
        self.update(update)
        is_new = self._stage.text != before.text and (
            self._stage.total != before.total or not before.total
        )
        if is_new or time.monotonic() > self._printed_at + _LINE_EVERY_S:
            print(self.line(update), file=sys.stderr, flush=True)
            self._printed_at = time.monotonic()

    def rewrite_line(self, update: Stage | Status) -> None:
        """Takes in an update, and overwrites the terminal's current line at most once a second."""
        self.update(update)
        if time.monotonic() > self._printed_at + 1:
            print(f"\r{self.line(update):{_LINE_WIDTH}}", end="", file=sys.stderr, flush=True)
            self._printed_at = time.monotonic()

    def line(self, update: Stage | Status) -> str:
        """Returns the progress as one line, with the SNR if `update` is the status of a run."""
        snr = f", {_snr_line(update)}" if isinstance(update, Status) else ""
        return f"{self._stage.text} {self._count()}".strip() + snr

    def render(self, width: int) -> RenderableType:
        """Returns the live view: a progress bar and, for a run, its SNR, relays and events."""
        stage, status = self._stage, self._status
        bar = Table.grid(padding=(0, 1))
        bar.add_row(Text(stage.text), ProgressBar(stage.total, stage.done, width=16), self._count())
        if status is None:
            return bar
        events = [
            f"{event.action} {'' if event.relay is None else event.relay} in frame {event.frame:,}"
            for event in status.events[-3:]
        ]
        room = width - _LABEL_WIDTH
        lines = [
            Text(_snr_line(status), "bold"),
            *self._chart(room),
            Text("Bits".ljust(_LABEL_WIDTH) + status.bits[-room:]),
            *_relays(status, room),
            _labelled("Events", "; ".join(reversed(events)) or "none"),
        ]
        return Group(bar, *lines)

    def _count(self) -> str:
        """Returns how much of the stage is done and, once it can be estimated, the time left."""
        _, done, total = self._stage
        if not total:
            return ""
        count = f"{done:,} of {total:,}" if isinstance(total, int) else f"{done / total:.0%}"
        elapsed_s, made = time.monotonic() - self._began_at, done - self._done_at_beginning
        if elapsed_s < 1 or made <= 0:
            return count
        minutes, seconds = divmod(round(elapsed_s * (total - done) / made), 60)
        return f"{count}, {minutes}:{seconds:02} left"

    def _chart(self, width: int) -> Iterator[Text]:
        """Yields the rows of a chart of the whole run: bars for the SNR, dashes for the optimum."""
        history = sorted(self._history.copy().items())
        finite = [value for _, pair in history for value in pair if math.isfinite(value)]
        if not finite:
            return
        top = max(finite)
        bottom = max(min(*finite, top - 3), top - 40)
        places, values = zip(*history, strict=True)
        reached = [1000 * c // width for c in range(width) if 1000 * c // width <= places[-1]]
        picks = np.searchsorted(places, reached, side="right") - 1
        heights = (np.array(values)[picks] - bottom) / (top - bottom) * (_CHART_ROWS - 0.25) + 0.125
        for row in reversed(range(_CHART_ROWS)):
            label = {_CHART_ROWS - 1: f"{top:5.1f} dB", 0: f"{bottom:5.1f} dB"}.get(row, "")
            line = Text(label.ljust(_LABEL_WIDTH))
            for snr, optimum in heights:
                eighths = round(8 * min(max(snr - row, 0), 1))
                if not eighths and row <= optimum < row + 1:
                    line.append("╌", "dim")
                else:
                    line.append(_BLOCKS[eighths], "cyan")
            yield line


def _labelled(label: str, text: str) -> Text:
    """Returns one line of the live view, which is cut short rather than wrapped."""
    return Text(label.ljust(_LABEL_WIDTH) + text, no_wrap=True, overflow="ellipsis")


def _snr_line(status: Status) -> str:
    last, caution = status.last, " (idealised)" if status.idealised else ""
    loss_db = 10 * math.log10(last.ssp_snr) - last.snr_db if last.ssp_snr else math.nan
    return (
        f"SNR {last.snr_db:.1f} dB, target {status.target_snr_db:g} dB, "
        f"loss {shown(loss_db, 'z.1f')} dB, {counted(last.active, 'active relay')}{caution}"
    )


def _relays(status: Status, width: int) -> Iterator[Text]:
    """Yields the lines that show the relays, in `width` characters after each line's label."""
    power = np.abs(unpack(status.last.weights)) ** 2
    shares = power / (power.sum() or 1)
    draw = _relay_list if len(shares) <= _MOST_LISTED else _relay_map
    return draw(shares, status.unwell, width)


def _relay_list(shares: Reals, unwell: dict[int, str], width: int) -> Iterator[Text]:
    """Yields a line for each relay, with its state and a bar for its share of the power."""
    for relay, share in enumerate(shares):
        state = unwell.get(relay, "running" if share else "silent")
        line = Text(f"Relay {relay}".ljust(_LABEL_WIDTH))
        line.append(f"{state:13}", _UNWELL[state].style if state in _UNWELL else "green")
        yield line.append(f"{share:6.1%} ").append("█" * round(share * (width - 21)), "cyan")


def _relay_map(shares: Reals, unwell: dict[int, str], width: int) -> Iterator[Text]:
    """Yields a few lines in which each character stands for a group of consecutive relays.

    The character is a bar for the group's power, or the letter of the worst state in the group.
    """
    states = [unwell.get(relay, "running") for relay in range(len(shares))]
    counts = ", ".join(
        f"{states.count(state):,} {state}" for state in sorted(set(states), reverse=True)
    )
    per_group = math.ceil(len(shares) / (_MAP_ROWS * width))
    yield _labelled("Relays", f"{counts}; a cell is the power of {per_group}")
    group_shares = np.add.reduceat(shares, range(0, len(shares), per_group))
    for first in range(0, len(group_shares), width):
        line = Text(f"{first * per_group:>8,} ", "dim")
        for group in range(first, min(first + width, len(group_shares))):
            inside = set(states[group * per_group : (group + 1) * per_group])
            if worst := next((mark for state, mark in _UNWELL.items() if state in inside), None):
                line.append(worst.letter, worst.style)
            else:
                eighths = round(8 * group_shares[group] / (group_shares.max() or 1))
                line.append(_BLOCKS[max(1, eighths)], "not dim cyan")
        yield line
