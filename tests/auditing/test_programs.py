"""The audit and the replay of programs, and the commands that must not start one."""

import json
import shutil
import subprocess

import pytest

import relaynet
from relaynet.auditing import programs
from relaynet.web.routes import Viewer
from tests.support.helpers import ROOT
from tests.support.in_process import invoke, refusal_of
from tests.support.programs import EVENTFUL, FIRMWARE, PYTHON, doing, run_program

CAN_HIDE = shutil.which("unshare") and not subprocess.call(["unshare", "-rm", "true"])


@pytest.mark.parametrize("keys", [{}, {"beamformer.scheme": "trim", "record.every": 7}])
def test_a_program_with_no_python_twin_passes_through_every_event(keys):
    verdict = run_program(FIRMWARE, "1-5", **EVENTFUL | keys).summary["audit"]["verdict"]
    assert verdict.startswith("Audit passed")
    assert "Each program gave its answers again in an empty folder" in verdict


@pytest.mark.parametrize(
    ("statement", "finding"),
    [
        ("phase = int(time.time()) % 60", "weight is"),
        ("phase = os.getpid()", "weight is"),
        ("phase = os.path.exists('run/frames.csv')", "weight is"),
        ("os.path.exists('run') or sys.exit('no run')", "exited with status 1, and wrote '"),
        pytest.param(
            "phase = len(open('{lab}/run/scenario.toml').read())",
            "started again, its program exited with status 1",
            marks=pytest.mark.skipif(not CAN_HIDE, reason="needs `unshare` and user namespaces"),
        ),
    ],
)
def test_a_program_that_uses_the_clock_or_a_file_of_the_run_fails(lab, statement, finding):
    audit = run_program(doing(statement.format(lab=lab)), out="run").summary["audit"]
    assert not audit["passed"]
    assert audit["verdict"].startswith("Audit FAILED on sufficiency: relay 1, frame 5: ")
    assert finding in audit["verdict"]
    assert "not from the clock" in audit["verdict"]


def test_the_verdict_says_if_the_runs_folder_could_not_be_hidden(monkeypatch):
    monkeypatch.setattr(programs, "_HIDING", ("false",))
    audit = run_program(FIRMWARE, 0).summary["audit"]
    assert audit["passed"]
    assert "the run's folder could not be hidden" in audit["verdict"]


@pytest.fixture
def own_run(lab):
    """A run of a scenario in another folder, whose program notes each start in `starts`."""
    (project := lab / "my project").mkdir()
    text = (ROOT / "examples/firmware/relay.py").read_text()
    (project / "relay.py").write_text(f"open({str(lab / 'starts')!r}, 'a').close()\n{text}")
    (project / "mine.toml").write_text(
        "frames = 30\n[beamformer]\nscheme = 'delta'\n"
        f"[[programs]]\ncommand = {json.dumps([*PYTHON, 'relay.py'])}\n"
    )
    run = relaynet.run(project / "mine.toml", engine="local", out=lab / "run")
    assert run.summary["audit"]["passed"]
    (lab / "starts").unlink()
    return run.folder


def test_a_folders_program_needs_trust_and_some_commands_never_start_it(lab, own_run):
    assert "pass --trust-plugins" in relaynet.audit(own_run).verdict
    with pytest.raises(relaynet.InputError, match=r"relay\.py` \(a program in .*--trust-plugins"):
        relaynet.replay(own_run)
    for name in ("y.sigmf-meta", "lines.txt"):
        options = ("--node", "relay:0", "--side", "in", "--out", name)
        assert "--trust-plugins" in refusal_of("export", own_run, *options)
    assert invoke("export", own_run, "--out", "h.npz").exit_code == 0
    assert (
        "starts no program" in invoke("check", own_run / "scenario.toml", "--trust-plugins").stdout
    )
    assert invoke("report", own_run, "--trust-plugins").exit_code == 0
    assert "the verdict was: Audit passed" in (own_run / "report.html").read_text()
    with Viewer(own_run, trust_plugins=True):
        relaynet.load(own_run).channel(3, trust_plugins=True)
    assert not (lab / "starts").exists()
    assert relaynet.audit(own_run, trust_plugins=True).passed
    assert (lab / "starts").exists()


def test_a_replay_says_if_the_program_has_changed(lab, own_run):
    source, changed = lab / "my project/relay.py", "program has changed since the run began: "
    assert changed not in str(relaynet.replay(own_run, trust_plugins=True).summary["notes"])
    source.write_text(source.read_text() + "# A comment.\n")
    notes = relaynet.replay(own_run, trust_plugins=True).summary["notes"]
    assert notes == [f"The {changed}{source}.", "The replay equals its run in all 30 frames."]
    source.write_text(source.read_text().replace("else 0.5", "else 0.4"))
    with pytest.raises(relaynet.RunError, match=f"differs .*{changed}"):
        relaynet.replay(own_run, out=lab / "again", trust_plugins=True)
    assert changed in relaynet.audit(own_run, trust_plugins=True).verdict
    options = ("--out", "y.sigmf-meta", "--trust-plugins")
    assert changed in refusal_of("export", own_run, *options, exit_code=1)
    assert not list(lab.glob("*sigmf*"))


def test_a_run_opens_without_its_program_and_follows_it_to_another_folder(lab, own_run):
    (lab / "my project").rename(lab / "moved")
    assert invoke("report", own_run).exit_code == 0
    assert "cannot be started again" in relaynet.audit(own_run, trust_plugins=True).verdict
    stored = own_run / "scenario.toml"
    stored.write_text(stored.read_text().replace(f"{lab}/my project", "../moved"))
    assert relaynet.audit(own_run, trust_plugins=True).passed
    assert len(relaynet.replay(own_run, trust_plugins=True).summary["notes"]) == 1
