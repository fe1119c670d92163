"""Progress on standard error: a live view in a terminal, and plain lines anywhere else."""

import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from relaynet.messages.base import unpack
from relaynet.progress import Report, Stage, Status

_BLOCKS = " ▁▂▃▄▅▆▇█"
_CHART_ROWS = 5
_MOST_LISTED = 12
_MAP_ROWS = 4
_LINE_EVERY_S = 5.0
_LINE_WIDTH = 120
_UNWELL = {
    "garbling": ("G", "red"),
    "stuck": ("S", "red"),
    "hung": ("H", "yellow"),
    "disconnected": ("D", "magenta"),
    "absent": ("·", "dim"),
}


@contextmanager
def watching() -> Iterator[Report]:
    console = Console(stderr=True)
    view = View()
    if sys.stderr.isatty() and "JPY_PARENT_PID" in os.environ:
        # A notebook's `!relaynet` has a terminal that can go back along a line, but not up.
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


class View:
    def __init__(self) -> None:
        self._stage = Stage("Starting")
        self._status: Status | None = None
        self._history: dict[int, tuple[float, float]] = {}
        """The SNR and the optimum in each thousandth of the run."""
        self._began = (time.monotonic(), 0.0)
        self._printed_at = 0.0

    def update(self, update: Stage | Status) -> None:
        if isinstance(update, Status):
            self._status = update
            for frame, *values in update.snrs_db:
                self._history.setdefault(
                    1000 * frame // update.total_frames, (values[0], values[1])
                )
            update = Stage("Frames", update.last.frame + 1, update.total_frames)
        if update.total != self._stage.total or update.done < self._stage.done:
            self._began = (time.monotonic(), update.done)
        self._stage = update

    def print_line(self, update: Stage | Status) -> None:
        before = self._stage
        self.update(update)
        is_new = self._stage.text != before.text and (
            self._stage.total != before.total or not before.total
        )
        if is_new or time.monotonic() > self._printed_at + _LINE_EVERY_S:
            print(self.line(update), file=sys.stderr, flush=True)
            self._printed_at = time.monotonic()

    def rewrite_line(self, update: Stage | Status) -> None:
        self.update(update)
        if time.monotonic() > self._printed_at + 1:
            print(f"\r{self.line(update):{_LINE_WIDTH}}", end="", file=sys.stderr, flush=True)
            self._printed_at = time.monotonic()

    def line(self, update: Stage | Status) -> str:
        snr = f", {_snr_line(update)}" if isinstance(update, Status) else ""
        return f"{self._stage.text} {self._count()}".strip() + snr

    def render(self, width: int) -> RenderableType:
        stage, status = self._stage, self._status
        bar = Table.grid(padding=(0, 1))
        bar.add_row(Text(stage.text), ProgressBar(stage.total, stage.done, width=16), self._count())
        if status is None:
            return bar
        events = [
            f"{event.action} {'' if event.relay is None else event.relay} in frame {event.frame:,}"
            for event in status.events[-3:]
        ]
        lines = [
            Text(_snr_line(status), "bold"),
            *self._chart(width - 9),
            Text(f"{'Bits':9}{status.bits[-(width - 9) :]}"),
            *_relays(status, width),
            Text(
                f"{'Events':9}{'; '.join(reversed(events)) or 'none'}",
                no_wrap=True,
                overflow="ellipsis",
            ),
        ]
        return Group(bar, *lines)

    def _count(self) -> str:
        _, done, total = self._stage
        if not total:
            return ""
        count = f"{done:,} of {total:,}" if isinstance(total, int) else f"{done / total:.0%}"
        elapsed_s, made = time.monotonic() - self._began[0], done - self._began[1]
        if elapsed_s < 1 or made <= 0:
            return count
        minutes, seconds = divmod(round(elapsed_s * (total - done) / made), 60)
        return f"{count}, {minutes}:{seconds:02} left"

    def _chart(self, width: int) -> Iterator[Text]:
        """The SNR as bars under a line for the optimum, across the whole run."""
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
            line = Text(f"{label:9}")
            for snr, optimum in heights:
                eighths = round(8 * min(max(snr - row, 0), 1))
                if not eighths and row <= optimum < row + 1:
                    line.append("╌", "dim")
                else:
                    line.append(_BLOCKS[eighths], "cyan")
            yield line


def _snr_line(status: Status) -> str:
    last = status.last
    return (
        f"SNR {last.snr_db:.1f} dB, optimum {last.optimum_snr_db:.1f} dB, gap {last.gap:.1%}, "
        f"{last.active:,} relays on the air{' (idealised)' * status.idealised}"
    )


def _relays(status: Status, width: int) -> Iterator[Text]:
    power = np.abs(unpack(status.last.weights)) ** 2
    shares = power / (power.sum() or 1)
    if len(shares) <= _MOST_LISTED:
        for relay, share in enumerate(shares):
            state = status.unwell.get(relay, "running" if share else "silent")
            line = Text(f"{f'Relay {relay}':9}")
            line.append(f"{state:13}", _UNWELL.get(state, ("", "green"))[1])
            yield line.append(f"{share:6.1%} ").append("█" * round(share * (width - 30)), "cyan")
        return

    states = [status.unwell.get(relay, "running") for relay in range(len(shares))]
    counts = ", ".join(
        f"{states.count(state):,} {state}" for state in sorted(set(states), reverse=True)
    )
    per_cell = math.ceil(len(shares) / (_MAP_ROWS * (width - 9)))
    yield Text(
        f"{'Relays':9}{counts}; a cell is the power of {per_cell}",
        no_wrap=True,
        overflow="ellipsis",
    )
    cell_shares = np.add.reduceat(shares, range(0, len(shares), per_cell))
    for first in range(0, len(cell_shares), width - 9):
        line = Text(f"{first * per_cell:>8,} ", "dim")
        for cell in range(first, min(first + width - 9, len(cell_shares))):
            inside = set(states[cell * per_cell : (cell + 1) * per_cell])
            block = _BLOCKS[max(1, round(8 * cell_shares[cell] / (cell_shares.max() or 1)))]
            worst = next((state for state in _UNWELL if state in inside), None)
            line.append(*(_UNWELL[worst] if worst else (block, "not dim cyan")))
        yield line
