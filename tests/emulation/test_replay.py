"""A replay is held to its run."""

import json
import re
import shutil
from importlib import metadata

import pytest

import relaynet
from tests.support.helpers import ROOT, cli, python


@pytest.fixture
def folder(tmp_path):
    return relaynet.run({"frames": 20}, engine="local", out=tmp_path / "run").folder


def edit(folder, frame, column, change):
    header, *rows = (line.split(",") for line in (folder / "frames.csv").read_text().splitlines())
    rows[frame][header.index(column)] = repr(change(json.loads(rows[frame][header.index(column)])))
    (folder / "frames.csv").write_text("".join(",".join(row) + "\n" for row in (header, *rows)))


def test_rounding_is_no_difference(folder):
    edit(folder, 7, "snr_db", lambda value: value + 1e-12)
    assert relaynet.replay(folder).summary["notes"] == [
        "The replay equals its run in all 20 frames."
    ]


@pytest.mark.parametrize(("column", "shift"), [("snr_db", 1e-6), ("bit_errors", 1), ("gap", 1e-7)])
def test_a_replay_that_differs_fails_and_is_kept(folder, column, shift):
    for frame in (7, 12):
        edit(folder, frame, column, lambda value: value + shift)
    with pytest.raises(relaynet.RunError, match=f"first in frame 7, where {column} was") as caught:
        relaynet.replay(folder)
    assert "The versions are the same" in str(caught.value)
    kept = relaynet.load(re.search(r"kept in (.*)\.$", str(caught.value))[1])
    assert (kept.summary["status"], len(kept.gap)) == ("failed", 20)
    shutil.rmtree(kept.folder)


def test_the_command_names_the_libraries_that_changed_and_exits_with_1(folder, tmp_path):
    edit(folder, 3, "bit", lambda bit: 1 - bit)
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["versions"]["numpy"] = "1.99.0"
    (folder / "manifest.json").write_text(json.dumps(manifest))
    done = cli("replay", folder, "--out", tmp_path / "again", "--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (1, "failed")
    assert re.search(r"frame 3, .* made with numpy 1\.99\.0 \(now [^,]*\)\. ", done.stderr)


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        ({}, "code has not changed since the run"),
        ({"relaynet_source": "0123456789ab"}, "has changed .* its digest was 0123456789ab, and is"),
        ({"relaynet_source": None, "relaynet": "0.1.0"}, r"has changed .* before version 0\.4\.0"),
    ],
)
def test_a_replay_that_differs_says_whether_the_code_has_changed(folder, tmp_path, stored, words):
    edit(folder, 3, "bit", lambda bit: 1 - bit)
    manifest = json.loads((folder / "manifest.json").read_text())
    assert manifest["versions"] == relaynet.load(folder).summary["versions"]
    manifest["versions"] |= stored
    (folder / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(relaynet.RunError, match=words):
        relaynet.replay(folder, out=tmp_path / "again")


def test_a_folder_has_the_version_and_a_digest_that_follows_the_source(folder, tmp_path):
    def digest():
        script = "from relaynet.records.versions import *; print(versions()[SOURCE])"
        return python(script, tmp_path / "copy").strip()

    stored = json.loads((folder / "manifest.json").read_text())["versions"]
    assert stored["relaynet"] == metadata.version("relaynet") != "0.1.0"
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(ROOT / "relaynet", tmp_path / "copy/relaynet", ignore=ignored)
    assert digest() == stored["relaynet_source"]
    with (copy / "actors/source.py").open("a") as file:
        file.write("# Changed.\n")
    assert digest() != stored["relaynet_source"]
