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
from relaynet.display.html import write_report
from relaynet.display.live import View
from relaynet.display.plots.files import study_figure
from relaynet.display.plots.studies import default_panels
from relaynet.display.run_words import run_lines, what_happened
from relaynet.display.study_words import study_listings
from relaynet.messages.base import pack
from relaynet.messages.records import Event
from relaynet.progress import Status
from relaynet.records.writer import COLUMNS
from tests.support.browser import CHROMIUM, OFFLINE
from tests.support.helpers import cli, events, frames_of, legend_of, sets
from tests.support.in_process import invoke, studies_in_process, study_in_process

HOSTILE = "<img src=x onerror=document.write(1)> $a^$"
QUICK = {"trials": 2, "engine": "nodes"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    keys = {"frames": 80, "events": events((30, "leave", 1))}
    return relaynet.run(
        "paper", overrides=keys, engine="local", out=tmp_path_factory.mktemp("v") / HOSTILE
    )


@pytest.mark.parametrize("relays", [3, 12, 13, 4096])
def test_the_live_view_fits_a_small_terminal(relays):
    last = frames_of("paper", frames=2)["records"][-1]._replace(weights=pack(np.arange(relays)))
    snrs = [(0, 1.0, 9.0), (40, -np.inf, -np.inf), (80, 8.5, 9.0)]
    view, screen = View(), io.StringIO()
    view.update(
        Status(
            last,
            100,
            snrs,
            "01" * 32,
            {1: "stuck", 2: "hung"},
            [Event(frame=5, action="hang", relay=2)],
            True,
            10.0,
        )
    )
    Console(file=screen, width=80).print(view.render(80))
    text = screen.getvalue()
    assert len(text.splitlines()) <= 22
    assert all(
        words in text
        for words in (
            "target 10 dB",
            "(idealised)",
            "0101",
            "stuck",
            "hung",
            "hang 2 in frame 5",
            "█",
        )
    )


def test_results_plot_onto_the_callers_axes(run):
    ax, other = Figure().subplots(2)
    assert run.plot(ax) is ax
    assert np.array_equal(ax.lines[0].get_ydata(), run.snr_db)
    relaynet.compare([run, run.folder], other, what="gap", labels=["one", "_two"])
    labels = [text.get_text().strip() for text in other.get_legend().get_texts()]
    assert labels == ["one, idealised", "_two, idealised"]


def test_runs_are_compared_in_one_picture(run, tmp_path):
    assert invoke("compare", run.folder, run.folder, "--out", tmp_path / "both.svg").exit_code == 0
    assert (tmp_path / "both.svg").stat().st_size > 10_000


def test_a_runs_report_opens_with_what_happened_and_folds_the_scenario_away(run):
    page = write_report(run.folder, False).read_text()
    opening = re.search(r"</h1>\s*<p[^>]*>(.*?)</p>", page)[1]
    (event,) = run.summary["events"]
    assert opening.startswith("The run began with 3 relays and the scheme plus-minus, and finished")
    assert f"the mean SNR was {run.summary['mean_snr_db']:.1f} dB" in opening
    assert event["link_recovery_frames"] == 0
    assert opening.endswith("The SNR stayed at or above the target of 10 dB through 1 event.")
    assert "[beamformer]" in page
    assert "[beamformer]" not in re.sub(r"(?s)<details>.*?</details>", "", page)


def test_the_story_of_a_run_tells_of_a_link_that_is_lost():
    lost = relaynet.run({"frames": 40, "events": events((30, "kill", "0-2"))}, engine="local")
    story = what_happened(lost.scenario, lost.summary)
    assert "there was no signal, and 100% of the frames were under the target of 10 dB" in story
    assert f"from {lost.snr_db[29]:.1f} dB to no signal, and it did not return to the" in story


def test_a_study_has_a_report_that_treats_labels_as_text():
    study = study_in_process("paper", overrides={"study.trials": 50, "cases": {HOSTILE: {}}})
    page = write_report(study.folder, False).read_text()
    assert "&lt;img src=x" in page
    assert HOSTILE not in page


def test_an_unreliable_interval_is_marked_wherever_it_is_shown(tmp_path):
    keys = {"frames": 2, "beamformer__scheme": "optimal-limited", "study__trials": 40}
    with studies_in_process():
        done = invoke("study", "paper", "--out", tmp_path, *sets(**keys, network__snr_db=30))
    study = relaynet.load(tmp_path)
    assert study.results["ber_reliable"] == study.results["mean_gap_reliable"] == 0
    for text in (done.stdout, write_report(tmp_path, False).read_text()):
        assert len(re.findall(r"[\d)] \?", text)) == 2
        assert "? marks an unreliable interval" in text
    for what in ("snr", "gap"):
        assert "unreliable interval" in " ".join(legend_of(study.plot(Figure().gca(), what)))


def test_a_reliable_interval_is_not_marked():
    study = study_in_process("paper")
    assert "unreliable" not in write_report(study.folder, False).read_text()
    ber, gap = (study.plot(Figure().gca(), what) for what in ("ber", "gap"))
    assert not ber.texts
    assert legend_of(ber) + legend_of(gap) == ["95% interval", "95% interval of the mean"]


def test_idealised_figures_say_so_and_others_do_not(run, tmp_path):
    real = relaynet.run({"frames": 2}, engine="local")
    for result, idealised in ((run, True), (real, False)):
        assert result.summary["idealised"] == idealised
        assert (
            "Idealised estimation" in dict(run_lines(result.summary)).get("Caution", "")
        ) == idealised
        assert ("idealised" in result.plot(Figure().gca(), "gap").get_ylabel()) == idealised

    cases = {
        "real": {},
        "ideal": {"frame.estimation": "ideal"},
        "batch": {"beamformer.scheme": "optimal"},
    }
    study = study_in_process({"frames": 2, "study": QUICK, "cases": cases})
    assert study.results["idealised"].tolist() == [0, 1, 1]
    listing, *_ = study_listings(study.summary, study.swept)
    assert [row[-1].endswith("*") for row in listing.rows] == [False, True, True]
    assert "* marks idealised estimation" in write_report(study.folder, False).read_text()
    *curves, _ = legend_of(study.plot(Figure().gca()))
    assert curves == ["real", "ideal, idealised", "batch, idealised"]


def test_many_curves_give_way_to_the_last_gap_over_the_sweep():
    sweep = {"network.relays": range(2, 11), "beamformer.scheme": ["none", "best-relay"]}
    study = study_in_process({"frames": 2, "study": QUICK, "sweep": sweep})
    with study_figure(study) as canvas:
        ax = canvas.axes[-1]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "Relays",
        "Mean last gap to S-SP (%), idealised",
    )
    assert ax.lines[0].get_ydata() == pytest.approx(100 * study.results["mean_gap"][::2])


def test_faulty_feedback_adds_panels_of_snr_outage_and_control_bits():
    small = {"frames": 4, "study.trials": 2, "study.engine": "nodes"}
    sweep = {"beamformer.scheme": ["optimal", "steer"], "feedback.flip": [0.02, 0.01]}
    study = study_in_process(small | {"sweep": sweep})
    assert default_panels(study) == ["snr", "outage", "ber", "gap", "control-bits"]
    assert default_panels(study_in_process(small)) == ["learning", "ber", "gap"]
    results = study.results
    snr, bits = (study.plot(Figure().subplots(), what) for what in ("snr", "control-bits"))
    assert snr.lines[1].get_ydata().tolist() == results["mean_snr_db"][[3, 2]].tolist()
    sent = results["broadcast_bits_per_frame"] + results["uplink_bits_per_frame"]
    assert bits.lines[0].get_ydata().tolist() == sent[[3, 2]].tolist()
    assert (bits.get_yscale(), bits.get_legend_handles_labels()[1]) == ("log", ["steer"])


def test_points_that_an_implied_constraint_makes_the_same_are_drawn_once():
    sweep = {"beamformer.scheme": ["delta", "steer"], "beamformer.constraint": ["sum", "per-relay"]}
    with pytest.warns(relaynet.InputWarning, match="no effect with the scheme delta"):
        study = study_in_process({"frames": 4, "study": QUICK, "sweep": sweep})
    snr, gap, _ = (study.plot(Figure().subplots(), what) for what in ("snr", "gap", "ber"))
    labels = [label.get_text() for label in snr.get_xticklabels()]
    assert labels[:2] == ["delta, constraint per-relay", "steer, constraint sum"]
    assert [y for line in snr.lines for y in line.get_ydata()] == study.results["mean_snr_db"][
        1:
    ].tolist()
    assert gap.lines[0].get_xdata().tolist() == [0, 1, 2, 3]


def test_a_run_with_places_has_a_map_and_another_says_why_not(run):
    places = [[0.5, 0.5], [1.5, -0.5], [1, 0]]
    keys = {"frames": 9, "geometry": {"relays": places}, "events": events((5, "kill", 1))}
    placed = relaynet.run(keys, engine="local")
    sending, silent = placed.plot(Figure().gca(), "map").collections
    assert sending.get_offsets().tolist() == places[::2]
    assert silent.get_offsets().tolist() == [places[1]]
    power = abs(placed.weights[-1, ::2]) ** 2
    assert sending.get_array().data == pytest.approx(100 * power / power.sum())
    pages = [write_report(result.folder, False).read_text() for result in (placed, run)]
    assert ['alt="Map"' in page for page in pages] == [True, False]
    assert "Close-up" not in pages[0]
    with pytest.raises(relaynet.InputError, match=r"no \[geometry\]"):
        run.plot(what="map")


def test_the_report_lists_the_places_of_relays_that_are_too_many_for_close_ups():
    keys = {"frames": 2, "network.relays": 800, "beamformer.scheme": "delta", "record.audit": False}
    with pytest.warns(relaynet.InputWarning, match="ends before delta has made one pass"):
        run = relaynet.run(keys | {"geometry.radius": 0.5}, engine="local")
    page = write_report(run.folder, False).read_text()
    assert ("too many for their numbers" in page, "Close-up" in page) == (True, False)
    listed = re.findall(r'"relay">(\d+)</td><td data-title="x">(.*?)</td><td [^>]*>(.*?)<', page)
    assert np.array(listed, float) == pytest.approx(np.c_[range(800), run.positions], abs=1e-4)


def test_a_swept_place_lies_along_the_axis_and_on_the_map():
    centres = [[1, 0.5], [1, 1], [1, 2]]
    keys = {"frames": 2, "geometry": {"radius": 0.1}, "sweep": {"geometry.centre": centres}}
    study = study_in_process(keys | {"study": QUICK})
    ax = study.plot(Figure().gca(), "last-gap")
    assert ax.get_xlabel() == "y of the relays' centre"
    assert ax.lines[0].get_xdata().tolist() == [0.5, 1, 2]
    assert [list(disc.center) for disc in study.plot(Figure().gca(), "map").patches] == centres
    assert 'alt="Map"' in write_report(study.folder, False).read_text()


def test_curves_of_two_swept_keys_have_a_colour_for_one_and_a_line_for_the_other():
    sweep = {
        "beamformer.scheme": ["optimal", "none", "best-relay"],
        "network.relays": [2, 3, 4],
        "network.snr_db": [0, 5, 10, 15],
    }
    study = study_in_process({"frames": 2, "sweep": sweep, "study": QUICK})
    lines, _ = study.plot(Figure().gca(), "last-gap").get_legend_handles_labels()
    colours = np.reshape([line.get_color() for line in lines], (3, 3))
    dashes = np.reshape([line.get_linestyle() for line in lines], (3, 3))
    assert (colours == colours[:, :1]).all()
    assert len(set(colours[:, 0])) == 3
    assert (dashes == dashes[0]).all()
    assert len(set(dashes[0])) == 3


def test_long_labels_leave_room_for_the_plot():
    cases = {f"{'a very long name ' * 20}{number}": {} for number in range(16)}
    study = study_in_process({"frames": 2, "study": QUICK, "cases": cases})
    with study_figure(study) as canvas:
        canvas.draw_without_rendering()
        sizes_in = [ax.get_window_extent().size / canvas.dpi for ax in canvas.axes]
    assert np.min(sizes_in) > 2


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("frames", "scale"), [(2, "linear"), (20, "log")])
def test_a_gap_has_a_log_axis_only_if_it_varies(frames, scale):
    study = study_in_process({"frames": frames, "study": QUICK})
    assert study.plot(Figure().subplots(), what="gap").get_yscale() == scale


def test_pictures_ignore_the_users_matplotlib_settings_and_locale(run, tmp_path):
    folder = shutil.copytree(run.folder, tmp_path / "Grüße")
    assert cli("compare", folder, "--out", "plain.png", cwd=tmp_path).returncode == 0
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\naxes.facecolor: red\nsavefig.dpi: 5")
    theirs = {"MPLBACKEND": "jupyters_own", "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0"}
    options = {"cwd": tmp_path, "env": os.environ | theirs | {"PYTHONUTF8": "0"}}
    done = cli("compare", folder, "--out", "theirs.png", **options)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "theirs.png").read_bytes() == (tmp_path / "plain.png").read_bytes()
    assert cli("report", folder, **options).returncode == 0
    assert "<h1>Grüße</h1>" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_failed_picture_does_not_fail_the_study(tmp_path):
    (tmp_path / "matplotlibrc").write_bytes(b"\xff\xfe")
    keys = sets(frames=2, study=QUICK)
    done = cli("study", "paper", "--out", "out", "--workers", 1, *keys, cwd=tmp_path)
    assert done.returncode == 0
    assert "The results are complete, but drawing them failed" in done.stdout
    assert "See results.csv, convergence.csv, results.mat in out" in done.stdout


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
    flags = ["--headless", *OFFLINE, f"--user-data-dir={tmp_path}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [CHROMIUM, *flags, "--dump-dom", report.as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert page.count("<img ") == 5
    assert "<h1>&lt;img src=x onerror=document.write(1)&gt;" in page
    assert all(
        words in page for words in ("leave 1", "Audit passed", "sufficiency", "[beamformer]")
    )


def test_the_report_of_a_long_run_says_how_far_its_own_audit_got(monkeypatch):
    monkeypatch.setattr("relaynet.display.html._AUDIT_S", 0)
    run = relaynet.run({"frames": 9}, engine="local")
    page = write_report(run.folder, False).read_text()
    assert "every weight in the first 1 frames of this finished run" in page
    assert "the verdict was: Audit passed: the broadcasts alone explain every weight in 9" in page
