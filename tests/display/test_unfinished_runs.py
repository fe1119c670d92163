"""The report of a run that has no summary, because it is live or was killed."""

import shutil

import pytest
from matplotlib.figure import Figure

import relaynet
from relaynet.display.html import write_report
from relaynet.display.run_words import run_lines, what_happened
from relaynet.records.results import summary_so_far
from tests.support.helpers import WITH_LINK, events

KEYS = {"frames": 60, "target_snr_db": 5, "events": events((20, "kill", 1), (40, "kill", [0, 2]))}


def as_if_killed(run, folder, frames):
    """A copy of the run without its summary, and with half a row after the first `frames`."""
    shutil.copytree(run.folder, folder)
    (folder / "summary.json").unlink()
    lines = (folder / "frames.csv").read_text().splitlines(keepends=True)
    (folder / "frames.csv").write_text("".join(lines[: 1 + frames]) + f"{frames},3,")
    return relaynet.load(folder)


@pytest.mark.parametrize(
    ("keys", "unknown"),
    [
        ({}, []),
        (WITH_LINK, []),
        ({"beamformer.scheme": "delta"}, ["loss_db"]),
        ({"radio.gain": "fixed", "channel.model": "jakes"}, ["power", "largest_power"]),
    ],
)
def test_the_files_give_the_results_of_the_summary_or_none(keys, unknown, tmp_path):
    run = relaynet.run(keys | KEYS | {"events": KEYS["events"][:1]}, engine="local")
    found = summary_so_far(as_if_killed(run, tmp_path / "killed", 60))
    assert dict(run_lines(found))["SNR"] == dict(run_lines(run.summary))["SNR"]
    assert (found.pop("status"), found.pop("is_partial")) == ("interrupted", True)
    (event,) = found.pop("events")
    assert event.items() <= run.summary["events"][0].items()
    wanted = {name: run.summary[name] for name in found} | dict.fromkeys(unknown)
    assert found == pytest.approx(wanted)


def test_a_killed_run_is_told_as_cut_off_without_the_event_of_a_frame_that_never_ran(tmp_path):
    run = relaynet.run(KEYS, engine="local")
    killed = as_if_killed(run, tmp_path / "killed", 40)
    page = write_report(killed.folder, False).read_text()
    assert "was cut off after 40 frames of the 60 that were planned" in page
    assert ("kill 1" in page, "kill 0, 2" in page, "Outage" in page) == (True, False, True)
    assert [text.get_text() for text in killed.plot(Figure().gca()).texts] == ["kill 1"]
    assert "kill 1" in killed._repr_html_()
    unborn = as_if_killed(run, tmp_path / "unborn", 0)
    assert "cut off after 0 frames" in write_report(unborn.folder, False).read_text()


def test_a_live_run_is_told_as_still_going_and_its_link_as_not_yet_back(tmp_path):
    with relaynet.start(KEYS, engine="local", out=tmp_path) as network:
        network.step(55)
        live = relaynet.load(tmp_path)
        story = what_happened(live.scenario, summary_so_far(live))
        page = write_report(tmp_path, False).read_text()
    assert "still going when this report was written. It had made 55 frames of the 60" in story
    assert "'kill 0, 2' in frame 40" in story
    assert "to no signal, and it has not yet returned to the target of 5 dB" in story
    assert ("audited when it ends" in page, "Audit passed" in page) == (True, False)
    assert ("not so far" in page, ">never<" in page) == (True, False)
