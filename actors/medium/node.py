"""The medium's centre, which drives each frame from source to relays to destination.

The centre reaches the relays through *cells*. A cell is the part of the medium that serves some
*stations* on their host, and a station is a process with one node or with several relays.

Time is the frame number. The wall clock only decides that a process has stopped answering.
"""

import math
import time
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from relaynet.actors.links.link import (
    Link,
    Links,
    LocalLink,
    NodeFaultError,
    NodeServer,
    Silence,
    Station,
)
from relaynet.actors.medium.air import Noise, Terms
from relaynet.actors.medium.cell import Cell
from relaynet.actors.medium.dispatcher import Dispatcher, Round
from relaynet.actors.medium.feedback import Downlink, uplink_bits
from relaynet.actors.medium.sums import combined, total
from relaynet.actors.physics.cascade import power_of
from relaynet.actors.plugins import describe
from relaynet.actors.streams import Purpose
from relaynet.messages.base import Message, Packed, pack, unpack, unpack_indices
from relaynet.messages.frames import (
    Broadcast,
    DestinationInput,
    DestinationOutput,
    ExactAid,
    SourceInput,
    SourceOutput,
    group_mishearings,
)
from relaynet.messages.records import AirRecord, Batch, Event, FrameRecord
from relaynet.messages.setups import MediumSetup, RelaySetup
from relaynet.messages.wire import Role

OWN_CELL = 0
"""The number of the cell in the centre's own process, which spares a small network a hop."""


class Changes(NamedTuple):
    """The new nodes' setups and the events that the launcher has for the next batch of frames."""

    setups: Sequence[tuple[Role, Message]] = ()
    events: Sequence[Event] = ()


class Quality(NamedTuple):
    """How good one frame's data weights were, on the true channel."""

    snr_db: float
    optimum_snr_db: float
    gap: float
    """1 − objective ÷ the optimum's objective, or 1 if nothing can be delivered at all."""
    sum_power: float
    """Σ |α|² over the relays' data weights."""


class _NodeLostError(Exception):
    """The source or the destination does not answer."""

    def __init__(self, role: Literal["source", "destination"]) -> None:
        self.role = role


class _Relayed(NamedTuple):
    """A frame that has passed the relays, and is on its way to the destination."""

    source: SourceOutput
    cells: Round
    sums: Terms
    arriving: DestinationInput


class Medium:
    """The medium's centre, which runs frames in batches and makes a record of each frame."""

    def __init__(self, setup: MediumSetup) -> None:
        self._setup = setup
        self._noise = Noise(setup, Purpose.DESTINATION_NOISE, [0])
        self._downlink = Downlink(setup)
        self._links = Links()
        self._unsent_setups: dict[Role, Message] = {}
        self._dispatcher = Dispatcher(setup)
        self._cell = Cell(setup)
        self._dispatcher.attach(OWN_CELL, LocalLink(NodeServer("cell", node=self._cell)))
        self._frame = 0
        self._relayed: _Relayed | None = None
        """The frame under way, kept so that a restarted destination can be given it again."""

    def attach(self, station: Station, link: Link) -> None:
        """Makes `link` the way to a station. A station of relays joins the centre's own cell."""
        if station.role == "cell":
            self._dispatcher.attach(station.number, link)
        elif station.role == "relay":
            self._cell.attach(station, link, self._frame)
            self.place(station, OWN_CELL)
        else:
            self._links.attach(station, link)

    def place(self, station: Station, cell: int) -> None:
        """Notes that a station of relays has been attached to the cell with the number `cell`."""
        self._dispatcher.place(station.number, cell)

    def advance(self, changes: Changes, stop_frame: int, budget_s: float) -> Batch:
        """Applies the changes, and runs frames until `stop_frame` or for `budget_s` seconds.

        At least one frame runs, however small the budget. The batch ends early when a process is
        found to have failed or recovered. An error in a frame is returned in the batch, not raised.
        """
        for role, setup in changes.setups:
            if isinstance(setup, RelaySetup):
                self._dispatcher.install(setup)
            else:
                self._unsent_setups[role] = setup
        for event in changes.events:
            self._dispatcher.apply(event)
        records: list[FrameRecord] = []
        deadline = time.monotonic() + budget_s
        try:
            while self._frame < stop_frame:
                # Live views need the weights of a batch's first frame, and scripts of its last.
                is_kept = self._frame % self._setup.record_every == 0
                with_weights = is_kept or not records or self._frame == stop_frame - 1
                self._relayed = self._relayed or self._relay(with_weights)
                records.append(self._deliver(self._relayed))
                self._relayed = None
                self._frame += 1
                # The launcher must hear of a failure before it applies its next change.
                if records[-1].observed or time.monotonic() > deadline:
                    break
        except _NodeLostError as lost:
            return Batch(records=tuple(records), lost=lost.role)
        except NodeFaultError as fault:
            return Batch(records=tuple(records), fault=str(fault))
        except Exception as error:
            return Batch(records=tuple(records), fault=describe(error, "the medium", self._frame))
        return Batch(records=tuple(records))

    def _ask_ahead(self, role: Role, message: SourceInput | DestinationInput) -> None:
        """Sends the source or the destination an input, unless that node still owes a reply."""
        if (station := Station(role, 0)) not in self._links.owing:
            setups = [self._unsent_setups.pop(role)] if role in self._unsent_setups else []
            patience_s = self._setup.timeout_s * (2 if setups else 1)
            self._links.post(station, (setups, message), patience_s)

    def _ask(
        self, role: Literal["source", "destination"], message: SourceInput | DestinationInput
    ) -> Any:
        """Returns a node's reply to `message`, which is sent now unless it was sent ahead."""
        self._ask_ahead(role, message)
        if isinstance(output := self._links.collect(Station(role, 0)), Silence):
            raise _NodeLostError(role)
        return output

    def _relay(self, with_weights: bool) -> _Relayed:
        """Carries the current frame from the source through the relays, up to the destination."""
        frame, setup = self._frame, self._setup
        source: SourceOutput = self._ask("source", SourceInput(frame=frame))
        due, mishearings = self._downlink.arrive(frame)
        cells = self._dispatcher.ask(frame, source.symbols, due, mishearings, with_weights)
        # The source prepares its next frame while this one goes on to the destination.
        self._ask_ahead("source", SourceInput(frame=frame + 1))

        outputs = cells.outputs.values()
        sums = Terms.split(
            total(combined([output.sums for output in outputs if output.sums])), setup
        )
        arriving = DestinationInput(
            frame=frame,
            samples=pack(sums.received + self._noise.at(frame)[0]),
            beacons=b"".join(output.beacons for output in outputs),
            notices=dict(sorted(item for output in outputs for item in output.notices.items())),
            aid=exact_aid(sums, setup) if setup.idealised else None,
            with_belief=with_weights,
        )
        return _Relayed(source, cells, sums, arriving)

    def _deliver(self, relayed: _Relayed) -> FrameRecord:
        """Hands a frame to the destination, sends its broadcast, and returns the record."""
        source, cells, sums, arriving = relayed
        setup = self._setup
        answer: DestinationOutput = self._ask("destination", arriving)
        self._downlink.send(answer.broadcast)
        wrong_bits = int.from_bytes(source.labels) ^ int.from_bytes(answer.labels)
        quiet = sum(len(o.silent) + len(o.unanswered) for o in cells.outputs.values())
        beacons = len(unpack_indices(arriving.beacons))
        return FrameRecord(
            frame=self._frame,
            active=setup.protocol.max_relays - len(cells.reach.unreached) - quiet,
            bit=int(answer.broadcast.bit[: setup.feedback_bits], 2),
            **quality_of(sums, setup)._asdict(),
            bits=setup.bits_per_frame,
            bit_errors=wrong_bits.bit_count(),
            broadcast_bits=answer.broadcast.size_bits,
            uplink_bits=uplink_bits(beacons, len(arriving.notices), setup.protocol.index_bits),
            weights=self._gathered(cells, "weights", 1) if arriving.with_belief else b"",
            belief=answer.belief,
            observed=self._dispatcher.end_frame(),
            noticed=answer.noticed,
            air=self._evidence(relayed, answer.broadcast) if setup.record_air else None,
        )

    def _gathered(self, cells: Round, field: str, width: int) -> Packed:
        """Returns one `field` of all cells' outputs, as `width` values for each possible relay.

        A relay that got no input has zeros.
        """
        rows = np.zeros((self._setup.protocol.max_relays, width), dtype=complex)
        for cell, output in cells.outputs.items():
            if packed := getattr(output, field):
                rows[cells.reach.by_cell[cell]] = unpack(packed).reshape(-1, width)
        return pack(rows)

    def _evidence(self, relayed: _Relayed, sent: Broadcast) -> AirRecord:
        """Returns the audit's evidence of a frame, taken from the very messages that passed."""
        setup, cells, arriving = self._setup, relayed.cells, relayed.arriving
        inputs, outputs = cells.inputs.values(), cells.outputs.values()
        kept, probes = self._frame % setup.record_every == 0, len(setup.intervals) - 1
        versions = (version for given in inputs for version in given.mishearings)
        return AirRecord(
            frame=self._frame,
            sent=sent,
            unreached=cells.reach.unreached,
            unanswered=tuple(sorted(relay for output in outputs for relay in output.unanswered)),
            mishearings=group_mishearings((v.heard, v.relays) for v in versions),
            switched_off=tuple(sorted(relay for given in inputs for relay in given.switch_off)),
            sample_bytes=sum(output.sample_bytes for output in outputs),
            aided=any(output.aided for output in outputs),
            notices=arriving.notices,
            beacons=AirRecord.bitmap(unpack_indices(arriving.beacons)),
            silent=tuple(sorted(relay for output in outputs for relay in output.silent)),
            pilot_weights=self._gathered(cells, "pilot_weights", probes) if kept else b"",
            projection=b"" if kept and not setup.radio.limits else pack(relayed.sums.projection),
            distorting=tuple(sorted(relay for output in outputs for relay in output.distorting)),
            impaired=cells.reach.impaired,
        )


def quality_of(sums: Terms, setup: MediumSetup) -> Quality:
    """Returns a frame's SNR, gap and power, from the sums over all relays."""
    power = abs(sums.channels.item(-1)) ** 2
    snr = power / (1 + sums.noises.item(-1).real)
    amplitude, noise, length = sums.design.real.tolist()
    if setup.protocol.constraint == "per-relay" or not length:
        length = 1.0
    best_power, best_snr = amplitude**2 / length, amplitude**2 / (length + noise)
    achieved, optimum = (snr, best_snr) if setup.objective == "snr" else (power, best_power)
    gap = 1 - achieved / optimum if optimum > 0 else 1.0
    return Quality(_decibels(snr), _decibels(best_snr), gap, sums.power.item().real)


def exact_aid(sums: Terms, setup: MediumSetup) -> ExactAid:
    """Returns the exact objectives and channels that an idealised destination is given."""
    objectives = power_of(sums.channels)
    if setup.objective == "snr":
        objectives /= 1 + sums.noises.real
    return ExactAid(
        objectives=tuple(objectives.tolist()),
        interval_channels=pack(sums.channels),
        channel=pack(sums.exact),
    )


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf
