"""A link made of plain Ray calls, for clusters where only Ray's ports are open."""

from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayError

from relaynet.actors.links.link import Silence
from relaynet.messages.wire import Reply, Request, Role, decode_reply, encode_request


class CallLink:
    """The medium's end of a `Link` on which each request is one call to the station's Ray actor."""

    def __init__(self, role: Role, actor: Any) -> None:
        self._role = role
        self._actor = actor
        self._pending: Any = None

    def post(self, request: Request) -> None:
        self._pending = self._actor.answer.remote(encode_request(request))

    def collect(self, timeout_s: float) -> Reply | Silence:
        try:
            body = ray.get(self._pending, timeout=timeout_s)
        except GetTimeoutError:
            return Silence.LATE
        except RayError:
            return Silence.CLOSED
        return decode_reply(self._role, body)

    def close(self) -> None:
        self._actor = self._pending = None
