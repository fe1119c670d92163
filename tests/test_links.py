"""The direct link, against a station in a thread."""

import socket
import struct
import threading
import time

import pytest

from actors.links.direct import DirectLink, LinkServer
from actors.links.link import Silence
from messages.frames import SourceInput, SourceOutput
from messages.wire import Reply, Request, encode

LIMIT = 2**24
REQUEST = Request(frame=0, setups=[], input=SourceInput(frame=0))


def reply_of(size):
    return Reply(SourceOutput(symbols=bytes(size), labels=b""))


@pytest.fixture
def serve():
    threads = []

    def start(answer, patience_s=30):
        server = LinkServer("127.0.0.1", LIMIT)
        threads.append(
            threading.Thread(target=server.serve, args=(answer, patience_s), daemon=True)
        )
        threads[-1].start()
        return server.address

    yield start
    for thread in threads:
        thread.join(30)
        assert not thread.is_alive()


def exchange(address):
    link = DirectLink("source", address, 30)
    link.post(REQUEST)
    reply = link.collect(time.monotonic() + 30)
    link.close()
    return reply


def test_a_long_reply_arrives_whole(serve):
    assert exchange(serve(lambda _: encode(reply_of(LIMIT // 2)))) == reply_of(LIMIT // 2)


def test_strangers_are_refused_and_cannot_keep_the_medium_out(serve):
    address = serve(lambda _: encode(reply_of(1)))
    with socket.create_connection(address[:2]):
        assert exchange(address._replace(secret=bytes(32))) is Silence.CLOSED
        assert exchange(address) == reply_of(1)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(address[:2])


def test_a_request_over_the_limit_is_never_read(serve):
    asked = []
    address = serve(asked.append)
    with socket.create_connection(address[:2], timeout=30) as medium:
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
    assert link.collect(time.monotonic() + 0.05) is Silence.LATE
    release.set()
    assert link.collect(time.monotonic() + 30) == reply_of(1)
    link.close()
