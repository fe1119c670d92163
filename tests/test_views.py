"""The terminal view, the plots and the report."""

import io
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure
from rich.console import Console

import relaynet
from messages.base import pack
from messages.records import Event
from relaynet.progress import Status
from relaynet.records.writer import COLUMNS
from relaynet.views.live import View
from relaynet.views.report import write_report
from tests.helpers import cli, events, frames_of

HOSTILE = "<img src=x onerror=document.write(1)> $a^$"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    keys = {"frames": 80, "events": events((30, "leave", 1))}
    return relaynet.run(
        "paper", overrides=keys, engine="local", out=tmp_path_factory.mktemp("v") / HOSTILE
    )


@pytest.mark.parametrize("relays", [3, 12, 13, 4096])
def test_the_live_view_fits_a_small_terminal(relays):
    last = frames_of("paper", frames=2)["records"][-1].model_copy(
        update={"weights": pack(np.arange(relays))}
    )
    snrs = [(0, 1.0, 9.0), (40, -np.inf, -np.inf), (80, 8.5, 9.0)]
    view, screen = View(), io.StringIO()
    view.update(
        Status(last, 100, snrs, "01" * 32, {2: "hung"}, [Event(frame=5, action="hang", relay=2)])
    )
    Console(file=screen, width=80).print(view.render(80))
    text = screen.getvalue()
    assert len(text.splitlines()) <= 22
    assert all(words in text for words in ("optimum", "0101", "hung", "hang 2 in frame 5", "█"))


def test_results_plot_onto_the_callers_axes(run):
    ax, other = Figure().subplots(2)
    assert run.plot(ax) is ax
    assert np.array_equal(ax.lines[0].get_ydata(), run.snr_db)
    relaynet.compare([run, run.folder], other, what="gap", labels=["one", "_two"])
    assert [text.get_text().strip() for text in other.get_legend().get_texts()] == ["one", "_two"]


def test_runs_are_compared_in_one_picture(run, tmp_path):
    assert cli("compare", run.folder, run.folder, "--out", tmp_path / "both.svg").returncode == 0
    assert (tmp_path / "both.svg").stat().st_size > 10_000


def test_a_study_has_a_report_that_treats_labels_as_text():
    study = relaynet.study("paper", overrides={"study.trials": 50, "cases": {HOSTILE: {}}})
    page = write_report(study.folder, False).read_text()
    assert "&lt;img src=x" in page
    assert HOSTILE not in page


def test_the_report_of_a_million_frames_is_small(tmp_path):
    folder = relaynet.run(
        {"frames": 2, "record": {"audit": False}}, engine="local", out=tmp_path
    ).folder
    noise = np.random.default_rng(1).random((10**6, 6))
    rows = (f"{k},3,0,{x:.3f},1,{x:.3f},1,40,1,1,0\n" for k, x in enumerate(noise[:, 0].tolist()))
    (folder / "frames.csv").write_text(",".join(COLUMNS) + "\n" + "".join(rows))
    np.save(folder / "weights.npy", noise.view(complex))
    assert write_report(folder, False).stat().st_size < 2 * 2**20


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_a_browser_shows_the_report_with_no_network(run, tmp_path):
    report = write_report(run.folder, False)
    assert not re.search(r'(src|href)="(?!data:)|<script', report.read_text())
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [CHROMIUM, *flags, "--dump-dom", report.as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert page.count("<img ") == 3
    assert "<h1>&lt;img src=x onerror=document.write(1)&gt;" in page
    assert all(
        words in page for words in ("leave 1", "Audit passed", "sufficiency", "[beamformer]")
    )
