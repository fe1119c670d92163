"""When a result folder may be written or opened, also after a full disk."""

import errno
import os
import subprocess
from pathlib import Path

import pytest

import relaynet
from relaynet.records import folders
from tests.support.helpers import (
    SHORT,
    SMALL_STUDY,
    can_unshare,
    script_in,
)
from tests.support.in_process import study_in_process


@pytest.mark.parametrize("kind", ["study", "scale", "reproduction"])
@pytest.mark.parametrize("length", [0, 9, 60])
def test_a_cut_manifest_counts_as_none(tmp_path, kind, length):
    with folders.claim(tmp_path, kind, {}):
        os.truncate(tmp_path / folders.MANIFEST, length)
    folders.prepare(tmp_path, kind, "")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not can_unshare(), reason="needs a mount namespace")
def test_a_run_that_met_a_full_disk_works_once_there_is_room(tmp_path):
    script = """
        import os, pathlib, pytest, shutil, relaynet
        for pages in range(6):
            filler = pathlib.Path("disk/filler")
            room = pages * os.statvfs("disk").f_bsize
            filler.write_bytes(bytes(shutil.disk_usage("disk").free - room))
            with pytest.raises(relaynet.RelaynetError, match="No space left|disk has"):
                relaynet.run({"frames": 5}, engine="local", out="disk/run")
            filler.unlink()
            assert len(relaynet.run({"frames": 5}, engine="local", out="disk/run").gap) == 5
            shutil.rmtree("disk/run")
    """
    mount = 'mkdir disk && mount -t tmpfs -o size=4m tmpfs disk && exec "$@"'
    command = ["unshare", "--mount", "sh", "-c", mount, "sh", *script_in(tmp_path, script)]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=120)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("file", ["manifest.json", "study.toml", "results.csv"])
def test_a_study_that_met_a_full_disk_says_so_and_then_resumes(file, tmp_path):
    (tmp_path / f".partial-{file}").symlink_to("/dev/full")
    with pytest.raises(relaynet.RunError, match=r"No space left on device\. Make room") as caught:
        study_in_process(SMALL_STUDY, out=tmp_path)
    assert (isinstance(caught.value, OSError), caught.value.errno) == (True, errno.ENOSPC)
    assert study_in_process(SMALL_STUDY, out=tmp_path).results["trials"] == [8]


def test_an_overwrite_that_met_a_full_disk_works_again_and_keeps_the_users_file(tmp_path):
    (tmp_path / folders.MANIFEST).touch()
    (tmp_path / "notes.txt").write_text("mine")
    assert len(relaynet.run(SHORT, engine="local", out=tmp_path, overwrite=True).gap) == 5
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    "files", [{"manifest.json": "", "scenario.toml": "# mine"}, {"manifest.json": '{"mine": '}]
)
def test_the_users_files_are_not_taken_for_what_a_full_disk_left(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(relaynet.InputError):
        relaynet.run(SHORT, engine="local", out=tmp_path, overwrite=True)
    with pytest.raises(relaynet.InputError):
        relaynet.study(SMALL_STUDY, out=tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_a_folder_is_overwritten_only_when_asked_and_only_if_it_is_a_run(tmp_path):
    relaynet.run("paper", engine="local", out=tmp_path)
    (tmp_path / "mine.txt").write_text("keep me")
    with pytest.raises(relaynet.InputError, match="--overwrite"):
        relaynet.run("paper", engine="local", out=tmp_path)
    assert len(relaynet.run({"frames": 7}, engine="local", out=tmp_path, overwrite=True).gap) == 7
    assert (tmp_path / "mine.txt").exists()
    with pytest.raises(relaynet.InputError, match="other files"):
        relaynet.run("paper", engine="local", out=tmp_path.parent, overwrite=True)


def test_a_folder_from_a_later_release_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text('{"format_version": 2, "kind": "run"}')
    with pytest.raises(relaynet.InputError, match="Upgrade relaynet"):
        relaynet.load(tmp_path)
