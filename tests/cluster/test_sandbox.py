"""The environment and the scratch folder that the embedded Ray is given."""

import os
import shutil

from relaynet.cluster.sandbox import driver_environment, scratch_folder


def test_ray_is_kept_from_repacking_a_uv_project_and_from_other_clusters(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:1")
    environment = driver_environment(tmp_path, None)
    assert environment["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] == "0"
    assert "RAY_ADDRESS" not in environment


def test_an_abandoned_scratch_folder_is_removed_and_a_live_one_is_not():
    with scratch_folder() as (live, _):
        abandoned = shutil.copytree(live, live.with_name(f"{live.name}-old"))
        for folder in (live, abandoned):
            os.utime(folder / "relaynet.lock", (0, 0))
        with scratch_folder():
            assert (live.exists(), abandoned.exists()) == (True, False)


def test_the_scratch_folder_of_another_host_stays_although_its_lock_cannot_be_seen(monkeypatch):
    with monkeypatch.context() as far:
        far.setattr("socket.gethostname", lambda: "another-host")
        with scratch_folder() as (live, _):
            theirs = shutil.copytree(live, live.with_name(f"{live.name}-far"))
    os.utime(theirs / "relaynet.lock", (0, 0))
    with scratch_folder():
        assert theirs.exists()
    shutil.rmtree(theirs)
