"""A cell: the part of the medium that carries each frame to some relays, on their own host.

The relays run in *stations*, each of which is a process with one relay or several. The medium's
*centre* drives the frames. It sends each cell a `CellInput`, and gets back a `CellOutput` with sums
over that cell's relays.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relaynet.actors.links.link import Link, Links, Silence, Station
from relaynet.actors.medium.air import Air, FirstHop
from relaynet.actors.medium.feedback import split_mishearings
from relaynet.actors.medium.sums import partial_sum
from relaynet.messages.base import (
    Complexes,
    Flags,
    Indices,
    pack,
    pack_indices,
    unpack,
    unpack_indices,
)
from relaynet.messages.cells import CellInput, CellOutput
from relaynet.messages.frames import PowerAid, RelayInput, RelayOutput
from relaynet.messages.setups import MediumSetup, RelaySetup


class _Served(NamedTuple):
    """The relays of one station that get an input, and their rows in the cell's arrays."""

    relays: Indices
    rows: slice


class Cell:
    """The channels of some stations' relays, and the links to those stations."""

    def __init__(self, setup: MediumSetup) -> None:
        self._setup = setup
        self._air = Air(setup)
        self._links = Links()
        self._station_of = np.arange(setup.protocol.max_relays) // setup.relays_per_station
        """The number of each possible relay's station."""
        self._reached = unpack_indices(b"")
        """The indices of the cell's relays that get an input, in rising order."""
        self._stations: dict[Station, _Served] = {}
        self._births: dict[int, list[RelaySetup]] = {}
        """By station number, the setups of the relays that are yet to be created."""

    def attach(self, station: Station, link: Link, frame: int) -> None:
        """Starts to serve a station of relays over `link`, from `frame` on."""
        self._links.attach(station, link)
        self._air.add(self._setup.relays_of(station.number), frame)

    def add(self, setup: RelaySetup) -> None:
        """Keeps a new relay's setup, to be sent to the relay's station with its next input."""
        number = setup.index // self._setup.relays_per_station
        self._births.setdefault(number, []).append(setup)

    def step(self, message: CellInput) -> CellOutput:
        """Carries one frame to the relays, and returns the sums of what they put on the air."""
        if message.reached is not None:
            self._reach(message.reached)
        if message.joins:
            self._air.renew(message.joins)
        first = self._air.first_hop(message.frame, self._reached, unpack(message.symbols))
        inputs = self._post(message, first)
        # Waiting for the last station first spares the cell being woken for each of the others.
        replies = {s: self._links.collect(s) for s in list(self._links.owing)[::-1]}
        outputs = {s: replies[s] for s in inputs if not isinstance(replies[s], Silence)}

        missing = b"".join(given.relays for s, given in inputs.items() if s not in outputs)
        unanswered = {*unpack_indices(missing).tolist(), *message.ignored}
        silent = [relay for output in outputs.values() for relay in output.silent]
        sent, transmitting = self._sent(first, inputs, outputs, [*silent, *unanswered])
        second = self._air.second_hop(first, sent, transmitting, message.impaired)

        setup = self._setup
        is_evidence = setup.record_air and message.frame % setup.record_every == 0
        return CellOutput(
            sums=partial_sum(second.terms.joined()),
            weights=pack(second.weights[:, -1]) if message.with_weights else b"",
            pilot_weights=pack(second.weights[:, :-1]) if is_evidence else b"",
            beacons=_beacons(outputs, message.ignored),
            notices={
                relay: notice
                for output in outputs.values()
                for relay, notice in output.notices.items()
                if relay not in unanswered
            },
            silent=tuple(relay for relay in silent if relay not in unanswered),
            unanswered=tuple(unanswered),
            distorting=tuple(second.distorting),
            sample_bytes=sum(len(given.samples) for given in inputs.values()),
            aided=any(given.aid for given in inputs.values()),
            late=tuple(s.number for s, reply in replies.items() if reply is Silence.LATE),
            closed=tuple(s.number for s, reply in replies.items() if reply is Silence.CLOSED),
        )

    def _sent(
        self,
        first: FirstHop,
        inputs: Mapping[Station, RelayInput],
        outputs: Mapping[Station, RelayOutput],
        quiet: list[int],
    ) -> tuple[Complexes, Flags]:
        """Returns the samples that each relay sent, and whether each relay transmitted.

        The `quiet` relays, which stayed silent or did not answer, get rows of zeros.
        """
        rows = ((outputs.get(station) or given).samples for station, given in inputs.items())
        sent = unpack(b"".join(rows)).reshape(first.received.shape)
        transmitting = np.ones(len(sent), dtype=bool)
        if quiet:  # This also clears the inputs that stood in for missing outputs.
            transmitting[self._reached.searchsorted(quiet)] = False
            sent = np.where(transmitting[:, None], sent, 0)
        return sent, transmitting

    def _reach(self, relays: Indices) -> None:
        """Sets the relays that get an input from now on, and groups them by station."""
        self._reached = reached = unpack_indices(relays)
        numbers, starts = np.unique(self._station_of[reached], return_index=True)
        edges = [*starts.tolist(), len(reached)]
        self._stations = {
            Station("relay", number): _Served(pack_indices(reached[start:end]), slice(start, end))
            for number, start, end in zip(numbers.tolist(), edges, edges[1:], strict=False)
        }

    def _post(self, message: CellInput, first: FirstHop) -> dict[Station, RelayInput]:
        """Sends each station its input, and returns the inputs.

        No reply is awaited here, so that all stations work at the same time.
        """
        setup, powers, inputs = self._setup, first.received_power, {}
        mishearings_in = split_mishearings(message.mishearings, self._station_of)
        leaving: dict[int, list[int]] = {}
        for relay in message.switch_off:
            leaving.setdefault(relay // setup.relays_per_station, []).append(relay)
        for station, (relays, rows) in self._stations.items():
            mishearings = mishearings_in.get(station.number, ())
            all_mishear = sum(len(version.relays) for version in mishearings) == len(relays)
            inputs[station] = given = RelayInput(
                frame=message.frame,
                relays=relays,
                samples=pack(first.received[rows]),
                broadcast=None if all_mishear else message.broadcast,
                mishearings=mishearings,
                aid=PowerAid(mean_powers=powers[rows].tobytes()) if setup.idealised else None,
                switch_off=tuple(leaving.get(station.number, ())),
            )
            births = self._births.pop(station.number, ())
            patience_s = setup.timeout_s * (2 if births else 1)
            self._links.post(station, (births, given), patience_s)
        return inputs


def _beacons(outputs: Mapping[Station, RelayOutput], ignored: tuple[int, ...]) -> Indices:
    """Returns the indices of the relays that sent a beacon, without the `ignored` relays."""
    beacons = b"".join(output.beacons for output in outputs.values())
    return pack_indices(np.setdiff1d(unpack_indices(beacons), ignored)) if ignored else beacons
