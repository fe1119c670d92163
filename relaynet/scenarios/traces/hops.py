"""One hop of a trace, h or g: which axis is time, which columns are relays, and their values."""

from dataclasses import dataclass

import numpy as np

from relaynet.actors.physics.cascade import power_of
from relaynet.errors import InputError, warn
from relaynet.inputs.names import column_name, hop_of
from relaynet.messages.base import Complexes, Reals
from relaynet.scenarios.keys import Channel
from relaynet.scenarios.traces.matrices import TraceMatrix

_LARGEST = 1e12
"""The largest magnitude that a coefficient may have."""
_INCOHERENT = 0.5
"""A hop gets a warning if its correlation from one frame to the next is below this."""


@dataclass(frozen=True, eq=False)
class Hop:
    """The part of a trace's matrix that holds one hop, with a column for each relay."""

    name: str
    """"h" from the source to the relays, or "g" from the relays to the destination."""
    source: TraceMatrix
    is_transposed: bool
    """Whether the file has a frame in each column, and not in each row."""
    columns: list[int]
    """Each relay's column, counted after the matrix is turned to have a frame in each row."""

    @classmethod
    def pick(cls, name: str, source: TraceMatrix, channel: Channel, relays: int) -> "Hop":
        """Finds a hop's time axis and columns from the scenario's keys, or else from the file.

        Raises:
            InputError: The time axis is ambiguous, or the columns do not match the relays.
        """
        chosen = getattr(channel, f"{name}_columns")
        axis = source.time_axis if channel.time_axis is None else channel.time_axis
        if len(source.shape) < 2:
            axis = 0
        elif axis is None:
            rows, columns = source.shape
            if rows == columns == relays > 1:
                raise InputError(
                    f"{source.place}: has shape {source.shape}, so either axis could be time. "
                    "Set channel.time_axis to 0 if a row is a frame, or 1 if a column is."
                )
            axis = int(rows == relays != columns and not chosen)
        if axis and chosen and source.table and len(source.table.entries[0].columns) > 1:
            warn(f"{source.place}: parts are joined from columns, though a column is a frame")
        unpicked = cls(name, source, bool(axis), [])
        picked = unpicked._as_chosen(chosen) if chosen else unpicked._by_default(relays)
        return cls(name, source, bool(axis), picked)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of frames and of columns in the whole matrix, before any are picked."""
        rows, columns = (*self.source.shape, 1, 1)[:2]
        return (columns, rows) if self.is_transposed else (rows, columns)

    @property
    def _names(self) -> list[str]:
        """The names of the columns, or an empty list unless they are those of a CSV file."""
        table = None if self.is_transposed else self.source.table
        return [entry.name for entry in table.entries] if table else []

    def _as_chosen(self, chosen: tuple[int | str, ...]) -> list[int]:
        """Returns the indices of the columns that the scenario picks by name or by number."""
        width, names = self.shape[1], self._names
        for entry in chosen:
            name = column_name(str(entry))
            if entry >= width if isinstance(entry, int) else not name or names.count(name) != 1:
                known = f" ({', '.join(names[:20])})" if any(names) else ""
                raise InputError(
                    f"{self.source.place}: channel.{self.name}_columns asks for {entry}, and the "
                    f"columns are 0 to {width - 1}{known}.{self._table_note}"
                )
        return [e if isinstance(e, int) else names.index(column_name(e)) for e in chosen]

    def _by_default(self, relays: int) -> list[int]:
        """Returns the columns named for this hop, such as h0 and h1, or all if none names a hop."""
        place, hop = self.source.place, self.name
        labelled = sorted((label, i) for i, n in enumerate(self._names) if (label := hop_of(n)))
        if len({label for label, _ in labelled}) < len(labelled):
            raise InputError(f"{place}: two columns have the same name. Set channel.{hop}_columns.")
        columns = [i for label, i in labelled if label[0] == hop]
        columns = columns if labelled else list(range(self.shape[1]))
        if len(columns) != relays:
            raise InputError(
                f"{place}: has shape {self.shape} with {len(columns)} columns for {hop}, and "
                f"the network has {relays} relays. Pick them with channel.h_columns and "
                f"channel.g_columns, or set network.relays or channel.time_axis.{self._table_note}"
            )
        return columns

    @property
    def _table_note(self) -> str:
        return f" {self.source.table.note}" if self.source.table else ""

    def _take(self, frames: int, columns: list[int]) -> Complexes:
        """Returns the first `frames` frames of `columns`, with the axes (frame, column)."""
        if self.is_transposed:
            return self.source.take(columns, list(range(frames))).T
        return self.source.take(list(range(frames)), columns)

    def moves_within_frames(self, symbols: int) -> bool:
        """Whether the file also has this hop's values within each frame of `symbols` symbols.

        Our export of a moving channel has such values. If they were made for another frame length,
        or disagree with the matrix, they are ignored with a warning.
        """
        if (instants := self.source.instants) is None:
            return False
        frames, width = self.shape
        fits = instants.shape == (frames, width, symbols + 1)
        if fits and np.array_equal(instants[..., -1], self._take(frames, list(range(width)))):
            return True
        warn(
            f"{self.source.place}: its values within a frame do not fit, so each row holds for a "
            "whole frame"
        )
        return False

    def stated_mean_powers(self) -> Reals | None:
        """Returns each relay's mean power if the file states it, or warns if that cannot be so."""
        if (powers := self.source.mean_powers) is None:
            return None
        fits = powers.size == self.shape[1] and powers.dtype.kind in "iuf"
        if fits and ((powers >= 0) & (powers <= _LARGEST**2)).all():
            return np.asarray(powers[self.columns], dtype=float)
        warn(
            f"{self.source.place}: its array of mean powers needs a number from 0 up for each "
            "column, so the fixed gain is set for the mean of the trace"
        )
        return None

    def values(self, frames: int, is_moving: bool) -> Complexes:
        """Returns the hop's first `frames` frames, with the axes (frame, relay, instant).

        A frame has a single instant unless `is_moving`.
        """
        if is_moving and self.source.instants is not None:
            return self.source.instants[:frames, self.columns]
        return self._take(frames, self.columns)[..., None]

    def check(self, values: Complexes) -> None:
        """Refuses values that are not finite or are too large, and warns of suspicious ones.

        `values` holds only the frames that the scenario uses, so a fault in a later frame does no
        harm.
        """
        table = self.source.table
        if (bad := np.argwhere(~(np.abs(values) <= _LARGEST))).size:
            frame, column = int(bad[0][0]), self.columns[bad[0][1]]
            row, entry = (column, frame) if self.is_transposed else (frame, column)
            if table:
                table.check_cell(row, entry)
            line = f" (line {table.sheet.lines[row]})" if table else ""
            fix = f"set frames = {frame}, " if frame else ""
            raise InputError(
                f"{self.source.place}: {self.name} is {values[tuple(bad[0])]} in row {frame}"
                f"{line}, column {column}. NaN, infinity and sizes over {_LARGEST:g} cannot be "
                f"used: mend it, {fix}or pick others with channel.{self.name}_columns."
            )
        if table and not self.is_transposed:
            table.check_left_out(len(values))
        self._warn_of_oddities(values[..., -1])

    def _warn_of_oddities(self, rows: Complexes) -> None:
        """Warns of columns or frames of zeros, a column that counts, and uncorrelated frames."""
        subject = f"{self.source.place}: {self.name}"
        if zero := [self.columns[i] for i in np.nonzero(~rows.any(axis=0))[0]]:
            warn(f"{subject} is zero throughout in the columns {zero[:10]}")
        if (empty := np.nonzero(~rows.any(axis=1))[0]).size:
            warn(f"{subject} is all zero in {empty.size} rows, from row {empty[0]}")
        steps = np.diff(rows.real, axis=0)
        is_even = ((steps > 0) & np.isclose(steps, steps[:1], 0.01, 0)).all(axis=0)
        if len(rows) >= 3 and (ramps := np.flatnonzero(is_even & ~rows.imag.any(axis=0))).size:
            warn(f"{subject} rises like an index or a time in column {self.columns[ramps[0]]}")
        live = rows[:, rows.any(axis=0)]
        if len(live) >= 10 and live.size:
            lagged = np.abs((live[1:] * live[:-1].conj()).sum(axis=0)) / power_of(live).sum(axis=0)
            if (correlation := float(np.median(lagged))) < _INCOHERENT:
                warn(
                    f"{subject} is incoherent from row to row (correlation {correlation:.2f}), so "
                    "no feedback can follow it. Check channel.time_axis. Raw Wi-Fi CSI has a "
                    "random phase in each packet, which has to be removed first."
                )

    @property
    def note(self) -> str:
        """A sentence for a run's notes on which columns of which file the hop was read from."""
        table, shown = self.source.table, self.columns[:6]
        labels = [str(column) for column in shown]
        if table and table.sheet.header and not self.is_transposed:
            labels = [table.entries[column].label for column in shown]
        if len(self.columns) > len(shown):
            labels.append(f"… ({len(self.columns):,} in all)")
        axis = "row" if self.is_transposed else "column"
        if len(labels) > 1:
            axis += "s"
        return f"{self.name} is {axis} {', '.join(labels)} of {self.source.title}."
