"""Serves the live page of a run on the loopback address, until Ctrl-C."""

import os
import secrets
import socket
import sys
import threading
import time
import webbrowser
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import uvicorn

from relaynet.errors import InputError
from relaynet.progress import stop_on_signals
from relaynet.records import folders
from relaynet.web.routes import Viewer

_BEGIN_S = 20.0
_FIRST_FILES = {folders.LOCK, folders.MANIFEST, "inbox"}
"""What a run's folder may hold before the run has begun."""


def serve(folder: Path, port: int, trust_plugins: bool, announce: Callable[[str], None]) -> None:
    """Serves the page of the run in `folder` until Ctrl-C or SIGTERM.

    Args:
        folder: The folder of a run that is starting, running or over.
        port: The TCP port on 127.0.0.1, or 0 for any free one.
        trust_plugins: Whether the code of the folder's plug-ins may run.
        announce: Called with the page's address, including its secret token, once the port is open.
    """
    token = secrets.token_urlsafe(24)
    with _open(folder, trust_plugins) as viewer, _listen(port) as listener:
        config = uvicorn.Config(
            viewer.app(token),
            log_level="error",
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=1,
        )
        # Uvicorn shuts down on a signal and then raises the signal again. A signal is the normal
        # way to end the server, so it is caught here.
        with stop_on_signals() as stop:
            announce(f"http://127.0.0.1:{listener.getsockname()[1]}/{token}/")
            if not stop.requested:
                uvicorn.Server(config).run([listener])


def open_browser(url: str) -> None:
    """Opens `url` in a browser, if there is a screen or the user has set BROWSER.

    Without a screen, Python would hand the terminal to a text browser.
    """
    if sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"--port {port}: {reason}. Leave it out to get a free one.") from None
    # Each connection inherits TCP_NODELAY, without which every short reply waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _open(folder: Path, trust_plugins: bool) -> Viewer:
    """Returns a viewer of the run in `folder`, and waits a while if the run has yet to begin.

    A run's folder is empty while Ray starts, and then takes a moment to fill.
    """
    if folder.is_dir() and {path.name for path in folder.iterdir()} <= _FIRST_FILES:
        print(f"Waiting for a run to begin in {folder}", file=sys.stderr)
        deadline = time.monotonic() + _BEGIN_S
        while time.monotonic() < deadline:
            with suppress(InputError):
                return Viewer(folder, trust_plugins)
            time.sleep(0.1)
    return Viewer(folder, trust_plugins)
