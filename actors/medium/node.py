"""The medium's frame: source to relays to destination, and the record of it.

Time is the frame number. The wall clock only decides that a process has stopped answering.
"""

import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from actors.links.link import Link, Station
from actors.medium.air import Air, FirstHop, SecondHop
from actors.medium.dispatcher import Dispatcher, NodeFaultError, NodeLostError
from actors.medium.feedback import Downlink, uplink_bits
from actors.plugins import describe
from messages.base import Complexes, Message, pack, unpack
from messages.frames import (
    Broadcast,
    DestinationInput,
    DestinationOutput,
    Notice,
    PowerAid,
    RelayInput,
    RelayOutput,
    SourceInput,
    SourceOutput,
)
from messages.records import AirRecord, Batch, Event, FrameRecord
from messages.setups import MediumSetup
from messages.wire import Role


class Changes(NamedTuple):
    """What the launcher has altered since the last batch."""

    setups: Sequence[tuple[Role, int, Message]] = ()
    events: Sequence[Event] = ()


class _Relayed(NamedTuple):
    """A frame on its way to the destination."""

    source: SourceOutput
    first: FirstHop
    due: Broadcast | None
    inputs: Mapping[int, RelayInput]
    outputs: Mapping[int, RelayOutput]
    sent: Complexes
    second: SecondHop
    notices: dict[int, Notice]


class Medium:
    def __init__(self, setup: MediumSetup) -> None:
        self._setup = setup
        self._air: Air | None = None
        self._downlink = Downlink(setup)
        self._dispatcher = Dispatcher(setup)
        self._frame = 0
        self._relayed: _Relayed | None = None
        """Kept so that a restarted destination gets the frame that the old one died on."""

    def attach(self, station: Station, link: Link) -> None:
        self._dispatcher.attach(station, link)

    def advance(self, changes: Changes, stop_frame: int, budget_s: float) -> Batch:
        """Runs at least one frame, and goes on until `stop_frame` or the end of the budget."""
        for role, index, setup in changes.setups:
            self._dispatcher.install(role, index, setup)
        for event in changes.events:
            self._dispatcher.apply(event)
        records: list[FrameRecord] = []
        deadline = time.monotonic() + budget_s
        try:
            # Built here so that an error in a user's channel model is reported like any other.
            air = self._air = self._air or Air(self._setup)
            while self._frame < stop_frame:
                self._relayed = self._relayed or self._relay(air)
                records.append(self._deliver(air, self._relayed))
                self._relayed = None
                self._frame += 1
                # The launcher must hear of a failure before it applies its next change.
                if records[-1].observed or time.monotonic() > deadline:
                    break
        except NodeLostError as lost:
            return Batch(records=tuple(records), lost=lost.role)
        except NodeFaultError as fault:
            return Batch(records=tuple(records), fault=str(fault))
        except Exception as error:
            return Batch(records=tuple(records), fault=describe(error, "the medium", self._frame))
        return Batch(records=tuple(records))

    def _relay(self, air: Air) -> _Relayed:
        frame, dispatcher = self._frame, self._dispatcher
        source: SourceOutput = dispatcher.ask("source", frame, SourceInput(frame=frame))
        first = air.first_hop(frame, unpack(source.symbols))
        due, misheard = self._downlink.arrive()
        powers = first.received_power.tolist()
        inputs = {
            index: RelayInput(
                frame=frame,
                samples=pack(first.received[index]),
                broadcast=misheard.get(index, due),
                aid=PowerAid(mean_power=powers[index]) if self._setup.idealised else None,
                switch_off=index in dispatcher.states.leaving,
            )
            for index in dispatcher.reachable_relays(frame)
        }
        outputs = dispatcher.ask_relays(frame, inputs)
        # The source prepares its next frame while this one goes on to the destination.
        dispatcher.ask_ahead("source", frame + 1, SourceInput(frame=frame + 1))

        sent = np.zeros_like(first.received)
        transmitting = np.zeros(len(sent), dtype=bool)
        for index, output in outputs.items():
            if output.samples:
                sent[index], transmitting[index] = unpack(output.samples), True
        notices = {index: output.notice for index, output in outputs.items() if output.notice}
        second = air.second_hop(first, sent, transmitting)
        return _Relayed(source, first, due, inputs, outputs, sent, second, notices)

    def _deliver(self, air: Air, relayed: _Relayed) -> FrameRecord:
        frame, second = self._frame, relayed.second
        message = DestinationInput(
            frame=frame, samples=pack(second.received), notices=relayed.notices, aid=second.aid
        )
        answer: DestinationOutput = self._dispatcher.ask("destination", frame, message)
        self._downlink.send(answer.broadcast)
        wrong_bits = int.from_bytes(relayed.source.labels) ^ int.from_bytes(answer.labels)
        return FrameRecord(
            frame=frame,
            active=sum(1 for output in relayed.outputs.values() if output.samples),
            bit=int(answer.broadcast.bit[: self._setup.feedback_bits], 2),
            **second.quality._asdict(),
            bits=self._setup.bits_per_frame,
            bit_errors=wrong_bits.bit_count(),
            broadcast_bits=answer.broadcast.size_bits,
            uplink_bits=uplink_bits(relayed.notices.values(), self._setup.protocol),
            weights=pack(second.weights[:, -1]),
            observed=self._dispatcher.end_frame(),
            noticed=answer.noticed,
            air=self._evidence(air, relayed, answer.broadcast) if self._setup.record_air else None,
        )

    def _evidence(self, air: Air, relayed: _Relayed, sent: Broadcast) -> AirRecord:
        """Taken from the messages themselves, as they were handed over and came back."""
        inputs, outputs = relayed.inputs, relayed.outputs
        kept = self._frame % self._setup.record_every == 0
        return AirRecord(
            frame=self._frame,
            sent=sent,
            unreached=tuple(i for i in range(len(relayed.sent)) if i not in inputs),
            unanswered=tuple(i for i in inputs if i not in outputs),
            misheard={i: m.broadcast for i, m in inputs.items() if m.broadcast is not relayed.due},
            switched_off=tuple(i for i, message in inputs.items() if message.switch_off),
            sample_bytes=sum(len(message.samples) for message in inputs.values()),
            aided=any(message.aid for message in inputs.values()),
            notices=relayed.notices,
            silent=tuple(i for i, output in outputs.items() if not output.samples),
            pilot_weights=pack(relayed.second.weights[:, :-1]) if kept else b"",
            distorting=tuple(air.distorting(relayed.first, relayed.sent, relayed.second.gains)),
        )
