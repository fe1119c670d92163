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
from relaynet.actors.medium.air import Tap, TermColumns, Terms
from relaynet.actors.medium.cell import Cell
from relaynet.actors.medium.dispatcher import Dispatcher, Round
from relaynet.actors.medium.feedback import Downlink, uplink_bits
from relaynet.actors.medium.noise import Noise
from relaynet.actors.medium.sums import total
from relaynet.actors.physics.cascade import limited_snr, power_of
from relaynet.actors.plugins import describe
from relaynet.actors.streams import Purpose
from relaynet.messages.base import Message, pack, unpack, unpack_indices
from relaynet.messages.cells import CellInput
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
_SOURCE, _DESTINATION = Station("source", 0), Station("destination", 0)


class Changes(NamedTuple):
    """The new nodes' setups and the events that the launcher has for the next batch of frames."""

    setups: Sequence[tuple[Role, Message]] = ()
    events: Sequence[Event] = ()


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

    def __init__(self, setup: MediumSetup, tap: Tap | None = None) -> None:
        """The `tap` sees the samples of the source, the destination and the centre's own cell."""
        self._setup = setup
        self._tap = tap
        self._noise = Noise(setup, Purpose.DESTINATION_NOISE)
        self._noise.add(range(1), frame=0)
        self._downlink = Downlink(setup)
        self._links = Links()
        self._unsent_setups: dict[Role, list[Message]] = {}
        self._dispatcher = Dispatcher(setup)
        self._cell = Cell(setup, tap)
        self.attach(Station("cell", OWN_CELL), LocalLink(NodeServer("cell", node=self._cell)))
        self._columns = TermColumns(setup)
        self._index_bits = setup.protocol.index_bits
        self._frame = 0
        self._readings = b""
        """The readings of the relays' received powers that were last put in the evidence."""
        self._relayed: _Relayed | None = None
        """The frame under way, kept so that a restarted destination can be given it again."""

    def attach(self, station: Station, link: Link) -> None:
        """Makes `link` the way to a station. A station of relays joins the centre's own cell."""
        if station.role == "cell":
            self._dispatcher.attach(station, link)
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
                self._unsent_setups[role] = [setup]
        for event in changes.events:
            self._dispatcher.apply(event)
        batch = self._run(stop_frame, budget_s)
        if reports := self._dispatcher.programs.reports:
            batch = batch._replace(programs=tuple(reports))
            reports.clear()
        return batch

    def _run(self, stop_frame: int, budget_s: float) -> Batch:
        records: list[FrameRecord] = []
        deadline = time.monotonic() + budget_s
        try:
            while self._frame < stop_frame:
                # Live views need the weights of a batch's first frame, and scripts of its last.
                is_kept = self._frame % self._setup.record_every == 0
                with_weights = is_kept or not records or self._frame == stop_frame - 1
                self._relayed = self._relayed or self._relay(with_weights, is_kept)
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

    def _post(self, station: Station, message: SourceInput | DestinationInput) -> None:
        """Sends the source or the destination an input, and its setup if it is new."""
        setups = self._unsent_setups.pop(station.role, ())
        self._links.post(station, (setups, message), self._setup.timeout_s * (2 if setups else 1))

    def _collect(self, station: Station) -> Any:
        """Returns the output of the source or the destination."""
        if isinstance(output := self._links.collect(station), Silence):
            raise _NodeLostError("source" if station == _SOURCE else "destination")
        return output

    def _relay(self, with_weights: bool, is_kept: bool) -> _Relayed:
        """Carries the current frame from the source through the relays, up to the destination."""
        frame, setup = self._frame, self._setup
        if _SOURCE not in self._links.owing:
            self._post(_SOURCE, SourceInput(frame))
        source: SourceOutput = self._collect(_SOURCE)
        due, mishearings = self._downlink.arrive(frame, self._dispatcher.states.deaf)
        with_pilot_weights = is_kept and setup.record_air
        cells = self._dispatcher.ask(
            CellInput(frame, source.symbols, due, mishearings, with_weights, with_pilot_weights)
        )
        # The source prepares its next frame while this one goes on to the destination.
        self._post(_SOURCE, SourceInput(frame + 1))

        output = cells.output
        sums = self._columns.of(total(output.sums))
        arriving = DestinationInput(
            frame=frame,
            samples=(sums.received + self._noise.at(frame)[0]).tobytes(),
            beacons=output.beacons,
            notices=output.notices and dict(sorted(output.notices.items())),
            aid=exact_aid(sums, setup) if setup.idealised else None,
            with_belief=with_weights,
        )
        if self._tap:
            only = np.zeros(1, dtype=int)
            self._tap("source", frame, only, unpack(source.symbols)[None])
            self._tap("destination", frame, only, unpack(arriving.samples)[None])
        return _Relayed(source, cells, sums, arriving)

    def _deliver(self, relayed: _Relayed) -> FrameRecord:
        """Hands a frame to the destination, sends its broadcast, and returns the record."""
        source, (reach, _, output, _), sums, arriving = relayed
        setup = self._setup
        self._post(_DESTINATION, arriving)
        # The centre does the next two steps while the destination works.
        snr_db, optimum_snr_db, gap, ssp_snr = quality_of(sums, output.paths, setup)
        self._cell.work_ahead()
        answer: DestinationOutput = self._collect(_DESTINATION)
        self._downlink.send(answer.broadcast)
        wrong_bits = int.from_bytes(source.labels) ^ int.from_bytes(answer.labels)
        quiet = reach.unreached + output.silent + output.unanswered
        beacons = len(unpack_indices(output.beacons)) if output.beacons else 0
        return FrameRecord(
            frame=self._frame,
            active=setup.protocol.max_relays - len(quiet),
            bit=int(answer.broadcast.bit[: setup.feedback_bits], 2),
            snr_db=snr_db,
            optimum_snr_db=optimum_snr_db,
            gap=gap,
            sum_power=sums.power.item(0),
            bits=setup.bits_per_frame,
            bit_errors=wrong_bits.bit_count(),
            broadcast_bits=answer.broadcast.size_bits,
            uplink_bits=uplink_bits(beacons, len(output.notices), self._index_bits),
            ssp_snr=ssp_snr,
            sent_power=sums.power.item(1),
            weights=output.weights,
            belief=answer.belief,
            observed=self._dispatcher.end_frame(),
            noticed=answer.noticed,
            air=self._evidence(relayed, answer.broadcast) if setup.record_air else None,
        )

    def _evidence(self, relayed: _Relayed, sent: Broadcast) -> AirRecord:
        """Returns the audit's evidence of a frame, taken from the very messages that passed."""
        _, (reach, inputs, output, readings), sums, arriving = relayed
        versions = [version for given in inputs.values() for version in given.mishearings]
        news = [given.news for given in inputs.values() if given.news]
        has_all_weights = output.pilot_weights and not self._setup.radio.limits
        last_readings, self._readings = self._readings, readings
        return AirRecord(
            frame=self._frame,
            sent=sent,
            unreached=reach.unreached,
            unanswered=tuple(sorted(output.unanswered)),
            mishearings=group_mishearings(versions) if versions else (),
            switched_off=tuple(sorted(relay for told in news for relay in told.switch_off)),
            sample_bytes=output.sample_bytes,
            aided=output.aided,
            notices=arriving.notices,
            beacons=AirRecord.bitmap(arriving.beacons),
            silent=tuple(sorted(output.silent)),
            pilot_weights=output.pilot_weights,
            projection=b"" if has_all_weights else pack(sums.projection),
            distorting=tuple(sorted(output.distorting)),
            impaired=reach.impaired,
            readings=b"" if readings == last_readings else readings,
        )


def quality_of(sums: Terms, paths: bytes, setup: MediumSetup) -> tuple[float, float, float, float]:
    """Returns a frame's SNR and the optimum's in dB, the gap, and the SNR of S-SP as a ratio.

    The gap is 1 − objective ÷ the optimum's objective, or 1 if nothing can be delivered at all.
    `paths` are those of a `CellOutput`.
    """
    power = abs(sums.channels.item(-1)) ** 2
    snr = power / (1 + sums.noises.item(-1))
    amplitude, noise, length, ssp_snr = sums.design.tolist()
    if setup.protocol.constraint == "per-relay" or not length:
        length = 1.0
    best_power, best_snr = amplitude**2 / length, amplitude**2 / (length + noise)
    if paths:
        best_snr = float(limited_snr(*np.frombuffer(paths).reshape(-1, 2).T))
    achieved, optimum = (snr, best_snr) if setup.objective == "snr" else (power, best_power)
    gap = 1 - achieved / optimum if optimum > 0 else 1.0
    return _decibels(snr), _decibels(best_snr), gap, ssp_snr


def exact_aid(sums: Terms, setup: MediumSetup) -> ExactAid:
    """Returns the exact objectives and channels that an idealised destination is given."""
    objectives = power_of(sums.channels)
    if setup.objective == "snr":
        objectives /= 1 + sums.noises
    return ExactAid(
        objectives=tuple(objectives.tolist()),
        interval_channels=pack(sums.channels),
        channel=pack(sums.exact),
    )


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf
