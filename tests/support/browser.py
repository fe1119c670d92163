"""The viewer's server, and a real Chromium to look at its page."""

import json
import re
import shutil
import socket
import threading
from contextlib import contextmanager

import uvicorn
from playwright.sync_api import sync_playwright

from relaynet.web.routes import Viewer
from tests.support.helpers import started

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def viewing(folder, *options):
    """The server's process, and its address."""
    with started("view", folder, "--no-browser", "--json", *options) as server:
        line = server.stdout.readline()
        assert line, server.stderr.read()
        yield server, json.loads(line)["url"]


@contextmanager
def serving(folder):
    """The address of a server in a thread, which starts a second sooner than a process."""
    with Viewer(folder, False) as viewer, socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        options = {"log_config": None, "lifespan": "off", "ws": "none"}
        server = uvicorn.Server(uvicorn.Config(viewer.app("token"), **options))
        thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}/token/"
        finally:
            server.should_exit = server.force_exit = True
            thread.join(60)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        yield browser
        browser.close()


def figure(page, name):
    return float(re.search(r"-?[\d.]+", page.inner_text(f"#{name}").replace(",", ""))[0])


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)
