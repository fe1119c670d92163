"""The HTTP routes that the live page calls, and the guard that refuses every other caller.

The routes are not a public interface.
"""

import json
import secrets
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from relaynet.display.words import readable
from relaynet.emulation import inbox
from relaynet.errors import InputError, RelaynetError
from relaynet.scenarios.domains import whole
from relaynet.scenarios.keys import MAX_FRAMES
from relaynet.web.scenes import Scenes, stamp_of

_MOST_BODY_BYTES = 4096
_CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
}
_OWN_HOST_NAMES = ("127.0.0.1", "localhost")
_SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Viewer(ExitStack):
    """Answers the live page's requests about one run.

    Closing the viewer ends any pause of the run that the page asked for.
    """

    def __init__(self, folder: Path, trust_plugins: bool) -> None:
        super().__init__()
        self._folder = folder
        self._trust_plugins = trust_plugins
        self._lock = threading.Lock()
        self._scenes: Scenes | None = Scenes(folder, trust_plugins)

    def app(self, token: str) -> ASGIApp:
        """Returns the web application, which answers only under the secret path `/token/`."""
        routes = [
            Route("/scene", self._scene),
            Route("/act", self._act, methods=["POST"]),
            Mount("/", _PageFiles(directory=Path(__file__).with_name("page"), html=True)),
        ]
        app = Starlette(routes=[Mount(f"/{token}", routes=routes)])
        for kind in (RelaynetError, OSError):
            app.add_exception_handler(kind, _error_response)
        return Guard(app, token)

    def _scene(self, request: Request) -> Response:
        """Answers GET /scene with what the page draws for one frame."""
        query = request.query_params
        try:
            frame, span = (
                whole(0, MAX_FRAMES).check(query[name]) if name in query else None
                for name in ("frame", "span")
            )
        except ValueError as reason:
            raise InputError(f"a frame or a span {reason}") from None
        with self._lock:
            # A `Scenes` that raises may have read half of a file, so keep it only on success.
            scenes, self._scenes = self._scenes, None
            if scenes is None or scenes.stamp != stamp_of(self._folder):
                scenes = Scenes(self._folder, self._trust_plugins)
            scene = scenes.at(frame, span, query.get("known", ""))
            self._scenes = scenes
        return JSONResponse(scene)

    async def _act(self, request: Request) -> Response:
        """Answers POST /act, whose body is a JSON object that names an action."""
        body = b""
        async for chunk in request.stream():
            if len(body := body + chunk) > _MOST_BODY_BYTES:
                raise InputError("the request is too long")
        try:
            wanted = dict(json.loads(body))
        except (ValueError, TypeError, RecursionError):
            raise InputError("the request is not a JSON object") from None
        return JSONResponse(await run_in_threadpool(self._carry_out, wanted))

    def _carry_out(self, wanted: dict[str, Any]) -> dict[str, Any]:
        """Pauses, resumes or steps the run, or injects an event and says what came of it."""
        match action := wanted.get("action"):
            case "pause-run":
                self.enter_context(inbox.pausing(self._folder))
            case "resume-run":
                self.close()
                inbox.resume(self._folder)
            case "step-run":
                inbox.step(self._folder, wanted.get("frames"))
            case _:
                relay, db, hop = (wanted.get(name) for name in ("relay", "db", "hop"))
                events = inbox.send(self._folder, action, relay, None, db, hop)
                return {"frame": events[0].frame, "relay": events[0].relay, "count": len(events)}
        return {}


class _PageFiles(StaticFiles):
    """Serves the page's files with fixed content types.

    Some systems give .js files the type of plain text, and a browser will not run those.
    """

    def file_response(self, full_path: Any, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(full_path, *arguments, **options)
        response.headers["Content-Type"] = _CONTENT_TYPES.get(Path(full_path).suffix, "text/plain")
        return response


def _error_response(request: Request, error: Exception) -> Response:
    """Sends an error's message to the page, as JSON with the status 409."""
    return JSONResponse({"refusal": readable(str(error))}, 409)


class Guard:
    """Middleware that refuses a request with a foreign host name or origin, or without the token.

    The guard also adds the security headers to every response.
    """

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app = app
        self._token = token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_SECURITY_HEADERS)
            await send(message)

        refusal = self._refusal(scope)
        app = PlainTextResponse(refusal, 403) if refusal else self._app
        await app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> str | None:
        """Returns why a request is refused, or None if it may pass."""
        headers = Headers(scope=scope)
        # Any port will do, since a tunnel may forward the server from a different port.
        name, _, port = (host := headers.get("host", "")).partition(":")
        if name not in _OWN_HOST_NAMES or (port and not port.isdecimal()):
            return "This server answers only as 127.0.0.1 or localhost."
        if headers.get("origin", own := f"http://{host}") != own:
            return "This server answers only its own page."
        given = scope["raw_path"].removeprefix(b"/").partition(b"/")[0]
        if not secrets.compare_digest(given, self._token):
            return "Use the whole address that relaynet view printed."
        return None
