"""The direct link, against a station in a thread."""

import contextlib
import socket
import struct
import threading
import time

import numpy as np
import pytest
from pydantic import ValidationError

from relaynet.actors.links import clock
from relaynet.actors.links.direct import OWN_HOST, DirectLink, LinkServer
from relaynet.actors.links.link import Links, Silence, Station
from relaynet.messages.frames import (
    Broadcast,
    Mishearing,
    RelayInput,
    RelayOutput,
    SourceInput,
    SourceOutput,
)
from relaynet.messages.wire import decode_reply, decode_request, encode, encode_request

LIMIT = 2**24
REQUEST = ((), SourceInput(frame=0))


def reply_of(size):
    return SourceOutput(symbols=bytes(size), labels=b"")


@pytest.fixture(params=[OWN_HOST, "localhost"], ids=["own host", "tcp"])
def serve(request):
    threads = []

    def start(answer, patience_s=30):
        server = LinkServer(request.param, LIMIT)
        threads.append(
            threading.Thread(target=server.serve, args=(answer, patience_s), daemon=True)
        )
        threads[-1].start()
        return server.address

    yield start
    for thread in threads:
        thread.join(30)
        assert not thread.is_alive()


@contextlib.contextmanager
def connected(address):
    with socket.socket(address.family) as caller:
        caller.settimeout(30)
        caller.connect(address.name)
        yield caller


def exchange(address):
    link = DirectLink("source", address, 30)
    link.post(REQUEST)
    reply = link.collect(30)
    link.close()
    return reply


def test_a_long_reply_arrives_whole(serve):
    assert exchange(serve(lambda _: encode(reply_of(LIMIT // 2)))) == reply_of(LIMIT // 2)


def test_strangers_are_refused_and_cannot_keep_the_medium_out(serve):
    address = serve(lambda _: encode(reply_of(1)))
    with connected(address):
        assert exchange(address._replace(secret=bytes(32))) is Silence.CLOSED
        assert exchange(address) == reply_of(1)
    with pytest.raises(ConnectionRefusedError), connected(address):
        pass


def test_a_request_over_the_limit_is_never_read(serve):
    asked = []
    address = serve(asked.append)
    with connected(address) as medium:
        medium.sendall(address.secret + struct.pack("<Q", LIMIT + 1))
        assert medium.recv(1) == b""
    assert not asked


@pytest.mark.parametrize("answer", [bytes(LIMIT + 1), b"\x80\x04K\x01.", b"\x81\xa1x\x01"], ids=len)
def test_a_reply_that_is_too_long_or_no_message_closes_the_link(serve, answer):
    assert exchange(serve(lambda _: answer)) is Silence.CLOSED


def test_a_late_reply_can_be_collected_later(serve):
    release = threading.Event()
    link = DirectLink("source", serve(lambda _: release.wait(30) and encode(reply_of(1))), 30)
    link.post(REQUEST)
    assert link.collect(0.05) is Silence.LATE
    release.set()
    assert link.collect(30) == reply_of(1)
    link.close()


class SimulatedLink:
    """Has its own time. It answers after so many seconds of work, and may be stopped once."""

    def __init__(self, monkeypatch, work_s, stopped_s):
        self.time_s, self.work_s, self.stopped_s = time.monotonic(), work_s, stopped_s
        monkeypatch.setattr(time, "monotonic", lambda: self.time_s)

    def post(self, request):
        self.time_s += self.stopped_s

    def collect(self, timeout_s):
        self.work_s -= timeout_s
        self.time_s += timeout_s + self.stopped_s
        self.stopped_s = 0
        return reply_of(1) if self.work_s <= 0 else Silence.LATE


@pytest.mark.parametrize("stopped_s", [0, 3600])
@pytest.mark.parametrize(("work_s", "is_late"), [(4.8, False), (5.2, True)])
def test_time_in_which_the_waiting_process_was_stopped_does_not_count(
    monkeypatch, stopped_s, work_s, is_late
):
    links, station = Links(), Station("source", 0)
    links.attach(station, SimulatedLink(monkeypatch, work_s, stopped_s))
    links.post(station, REQUEST, patience_s=5)
    assert (links.collect(station) is Silence.LATE) == is_late


def test_stations_that_hang_together_are_waited_for_once(monkeypatch):
    links, stations = Links(), [Station("relay", number) for number in range(10)]
    link = SimulatedLink(monkeypatch, work_s=1000, stopped_s=0)
    for station in stations:
        links.attach(station, link)
        links.post(station, REQUEST, patience_s=5)
    assert {links.collect(station) for station in stations} == {Silence.LATE}
    assert 1000 - link.work_s == pytest.approx(5, abs=2 * clock.TURN_S)


INPUT = RelayInput(7, bytes(range(16)), b"\0\0", Broadcast("1"), (), None, ())
OUTPUT = RelayOutput(bytes(16), (), b"", {0: "join"})


@pytest.mark.parametrize(
    "wrong",
    [
        INPUT._replace(relays=[0]),
        INPUT._replace(broadcast=Broadcast("2")),
        INPUT._replace(broadcast=Broadcast("1", snapshot="0.8-0.6j")),
        INPUT._replace(mishearings=(Mishearing(Broadcast("x"), b""),)),
        INPUT._replace(switch_off=(0.5,)),
        INPUT._replace(aid=(b"", "one more field")),
    ],
    ids=range(6),
)
def test_a_station_refuses_an_input_that_is_not_of_its_type(wrong):
    assert decode_request("relay", encode_request(((), INPUT))) == ((), INPUT)
    with pytest.raises(ValidationError):
        decode_request("relay", encode_request(((), wrong)))


def test_a_repeated_input_keeps_its_own_frame_and_samples():
    for given in (INPUT, INPUT._replace(frame=2**40, samples=bytes(32)), INPUT):
        assert decode_request("relay", encode_request(((), given))) == ((), given)


@pytest.mark.parametrize("length", range(0, len(encode_request(((), INPUT))), 5))
def test_a_station_refuses_an_input_that_is_cut_short(length):
    with pytest.raises(ValueError):  # noqa: PT011
        decode_request("relay", encode_request(((), INPUT))[:length])


@pytest.mark.parametrize("length", range(len(encode(OUTPUT))))
def test_the_medium_refuses_an_output_that_is_cut_short(length):
    with pytest.raises(ValueError):  # noqa: PT011
        decode_reply("relay", encode(OUTPUT)[:length])


def test_the_medium_refuses_samples_that_come_with_a_text():
    head_and_samples = encode(OUTPUT).removesuffix(encode((b"", *OUTPUT[1:])))
    with pytest.raises(ValueError, match="has no samples"):
        decode_reply("relay", head_and_samples + encode("relay 0 failed"))


def test_samples_of_any_length_reach_the_relays_and_come_back_whole(serve):
    def echo(request):
        return encode(OUTPUT._replace(samples=decode_request("relay", request)[1].samples))

    link, random = DirectLink("relay", serve(echo), 30), np.random.default_rng(0)
    for size in (16, LIMIT - 4096, 0, 800):  # The second is more than a socket takes at once.
        samples = random.bytes(size)
        link.post(((), INPUT._replace(samples=memoryview(samples))))
        assert link.collect(30) == OUTPUT._replace(samples=samples)
    link.close()


@pytest.mark.parametrize(
    "wrong",
    [OUTPUT._replace(notices={0: "weight"}), OUTPUT._replace(silent=None), OUTPUT[:3], b"bytes"],
    ids=range(4),
)
def test_the_medium_refuses_a_reply_that_is_not_of_its_type(wrong):
    assert decode_reply("relay", encode(OUTPUT)) == OUTPUT
    assert decode_reply("relay", encode("relay 0 failed")) == "relay 0 failed"
    with pytest.raises(ValidationError):
        decode_reply("relay", encode(wrong))
