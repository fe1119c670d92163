"""The viewer's server, and a real Chromium to look at its page."""

import json
import re
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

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
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        yield browser
        browser.close()


def figure(page, name):
    return float(re.search(r"-?[\d.]+", page.inner_text(f"#{name}").replace(",", ""))[0])


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)
