"""A cell: the part of the medium that carries each frame to some relays, on their own host.

The relays run in *stations*, each of which is a process with one relay or several. The medium's
*centre* drives the frames. It sends each cell a `CellInput`, and gets back a `CellOutput` with sums
over that cell's relays.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from relaynet.actors.links.link import Link, Links, Silence, Station
from relaynet.actors.medium.air import Air, FirstHop, Tap
from relaynet.actors.medium.feedback import split_mishearings
from relaynet.actors.medium.sums import partial_sum
from relaynet.actors.power_meter import PowerMeter
from relaynet.messages.base import (
    Indices,
    Integers,
    pack_indices,
    share,
    unpack,
    unpack_indices,
)
from relaynet.messages.cells import CellInput, CellNews, CellOutput
from relaynet.messages.frames import Notice, PowerAid, ProgramReport, RelayInput, RelayOutput
from relaynet.messages.setups import MediumSetup, RelaySetup


class _Served(NamedTuple):
    """A station with its relays that get an input, and their rows in the cell's arrays."""

    station: Station
    relays: Indices
    rows: slice


_Numbers = tuple[int, ...]
"""The numbers of some stations."""


class Cell:
    """The channels of some stations' relays, and the links to those stations."""

    def __init__(self, setup: MediumSetup, tap: Tap | None = None) -> None:
        self._setup = setup
        self._air = Air(setup, tap)
        self._links = Links()
        self._station_of = np.arange(setup.protocol.max_relays) // setup.relays_per_station
        """The number of each possible relay's station."""
        self._reached = unpack_indices(b"")
        """The indices of the cell's relays that get an input, in rising order."""
        self._stations: list[_Served] = []
        self._impaired: dict[int, int] = {}
        self._next_frame = 0
        self._births: dict[int, list[RelaySetup]] = {}
        """By station number, the setups of the relays that are yet to be created."""
        self._gone: dict[int, list[int]] = {}
        """By station number, the relays whose programs the station has yet to be told to end."""
        self._polled: list[Station] = []
        """The stations that have a silent program, but no relay that gets an input."""
        is_metered = setup.reads_power and setup.record_air
        self._meter = PowerMeter(setup.protocol.max_relays) if is_metered else None

    def attach(self, station: Station, link: Link, frame: int) -> None:
        """Starts to serve a station of relays over `link`, from `frame` on."""
        self._links.attach(station, link)
        self._air.noise.add(self._setup.relays_of(station.number), frame)

    def add(self, setup: RelaySetup) -> None:
        """Keeps a new relay's setup, to be sent to the relay's station with its next input."""
        number = setup.index // self._setup.relays_per_station
        self._births.setdefault(number, []).append(setup)
        if self._meter:
            self._meter.is_new[setup.index] = True

    def step(self, message: CellInput) -> CellOutput:
        """Carries one frame to the relays, and returns the sums of what they put on the air."""
        if news := message.news:
            self._take(news)
        first = self._air.first_hop(message.frame, self._reached, unpack(message.symbols))
        self._next_frame = message.frame + 1
        inputs = self._post(message, first)
        for station in self._polled:
            if station not in self._links.owing:
                empty = RelayInput(message.frame, b"", b"", None, (), None, ())
                self._links.post(station, ((), empty), self._setup.timeout_s)
        readings = b""
        if self._meter:
            readings = self._meter.step(first.frame, self._reached, first.received_power).tobytes()
            readings += self._meter.readings[self._reached].tobytes()
        replies, late, closed, programs = self._collect()

        notices: dict[int, Notice] = {}
        silent: tuple[int, ...] = ()
        unanswered: tuple[int, ...] = ()
        samples, beacons, sample_bytes, aided = [], b"", 0, False
        for station, given in inputs:
            if station in replies:
                output = replies[station]
                beacons += output.beacons
                notices |= output.notices
                silent += output.silent
                samples.append(output.samples)
            else:
                unanswered += tuple(unpack_indices(given.relays).tolist())
                samples.append(given.samples)  # These only fill the rows, which `Air` clears.
            sample_bytes += len(given.samples)
            aided |= given.aid is not None
        if (news or programs) and (ignored := self._ignored(news, programs)):
            unanswered = tuple(ignored.union(unanswered))
            beacons = pack_indices(np.setdiff1d(unpack_indices(beacons), list(ignored)))
            notices = {relay: notice for relay, notice in notices.items() if relay not in ignored}
            silent = tuple(relay for relay in silent if relay not in ignored)

        sent = unpack(samples[0] if len(samples) == 1 else b"".join(samples))
        quiet, needs_paths = silent + unanswered, self._setup.has_limited_optimum
        terms, weights, distorting = self._air.second_hop(first, sent, quiet, self._impaired)
        return CellOutput(
            sums=partial_sum(terms),
            weights=weights[:, -1].tobytes() if message.with_weights else b"",
            pilot_weights=weights[:, :-1].tobytes() if message.with_pilot_weights else b"",
            beacons=beacons,
            notices=notices,
            silent=silent,
            unanswered=unanswered,
            distorting=distorting,
            sample_bytes=sample_bytes,
            aided=aided,
            paths=self._air.paths(first, quiet).tobytes() if needs_paths else b"",
            readings=readings,
            late=late,
            closed=closed,
            programs=programs,
        )

    def work_ahead(self) -> None:
        """Draws the next frame's noise, for a caller that would otherwise wait idly."""
        self._air.noise.at(self._next_frame)

    def _take(self, news: CellNews) -> None:
        """Works out what holds until the next news: who gets an input, through which station."""
        self._impaired = news.impaired
        self._air.renew(news.joins)
        self._air.block(news.blocked)
        for relay in news.gone:
            self._gone.setdefault(self._station_of.item(relay), []).append(relay)
        if news.reached is not None:
            self._reach(unpack_indices(news.reached))
        numbers = set(self._station_of[list(news.silent_programs)].tolist())
        numbers.difference_update(served.station.number for served in self._stations)
        self._polled = [Station("relay", number) for number in numbers]

    def _reach(self, reached: Integers) -> None:
        self._reached = reached
        numbers, starts = np.unique(self._station_of[reached], return_index=True)
        edges = [*starts.tolist(), len(reached)]
        self._stations = [
            _Served(Station("relay", number), pack_indices(reached[start:end]), slice(start, end))
            for number, start, end in zip(numbers.tolist(), edges, edges[1:], strict=False)
        ]

    def _ignored(self, news: CellNews | None, programs: Iterable[ProgramReport]) -> set[int]:
        """Returns the reached relays that count as unanswered, whatever their station has sent."""
        failed = {r.relay for r in programs if r.state != "running" and r.relay in self._reached}
        return failed.union(news.ignored if news else ())

    def _post(self, message: CellInput, first: FirstHop) -> list[tuple[Station, RelayInput]]:
        """Sends each station its input, and returns the inputs.

        No reply is awaited here, so that all stations work at the same time.
        """
        setup, inputs = self._setup, []
        misheard = message.mishearings
        mishearings_in = split_mishearings(misheard, self._station_of) if misheard else {}
        leaving: dict[int, list[int]] = {}
        for relay in message.news.switch_off if message.news else ():
            leaving.setdefault(relay // setup.relays_per_station, []).append(relay)
        for station, relays, rows in self._stations:
            broadcast, mishearings = message.broadcast, mishearings_in.get(station.number, ())
            if mishearings and sum(len(version.relays) for version in mishearings) == len(relays):
                broadcast = None
            given = RelayInput(
                frame=message.frame,
                samples=share(first.received[rows]),
                relays=relays,
                broadcast=broadcast,
                mishearings=mishearings,
                aid=PowerAid(first.received_power[rows].tobytes()) if setup.idealised else None,
                switch_off=tuple(leaving.get(station.number, ())),
                gone=tuple(self._gone.pop(station.number, ())) if self._gone else (),
            )
            births = self._births.pop(station.number, ())
            self._links.post(station, (births, given), setup.timeout_s * (2 if births else 1))
            inputs.append((station, given))
        return inputs

    def _collect(
        self,
    ) -> tuple[dict[Station, RelayOutput], _Numbers, _Numbers, tuple[ProgramReport, ...]]:
        """Returns the outputs, the late and the dead stations, and the reports on programs."""
        outputs, late, closed, programs = {}, [], [], []
        # Waiting for the last station first spares the cell being woken for each of the others.
        for station in [*self._links.owing][::-1]:
            reply = self._links.collect(station)
            if reply is Silence.LATE:
                late.append(station.number)
            elif reply is Silence.CLOSED:
                closed.append(station.number)
            else:
                outputs[station] = reply
                programs += reply.programs
        return outputs, tuple(late), tuple(closed), tuple(programs)
