"""The processes that compute a study's blocks."""

import subprocess

import relaynet
from relaynet.cluster.driver import RayOptions
from relaynet.scenarios.raw import RawScenario
from relaynet.studies.grid import Grid
from relaynet.studies.runner import run_study
from relaynet.studies.workers import LocalWorkers
from tests.support.helpers import SMALL_STUDY, script_in
from tests.support.in_process import study_in_process


def test_a_study_inside_a_multiprocessing_pool_gives_the_same_numbers(tmp_path):
    script = f"""
        import multiprocessing, relaynet

        def gap(workers):
            study = relaynet.study({SMALL_STUDY}, workers=workers)
            return study.results["mean_gap"].item(), multiprocessing.current_process().daemon

        if __name__ == "__main__":
            with multiprocessing.Pool(1) as pool:
                print(*pool.apply(gap, [2]))
    """
    done = subprocess.run(script_in(tmp_path, script), capture_output=True, text=True, timeout=240)
    expected = study_in_process(SMALL_STUDY).results["mean_gap"].item()
    assert (done.stdout.split(), done.stderr) == ([repr(expected), "True"], "")


def test_slow_compiling_shows_progress_keeps_its_worker_and_is_no_computing(tmp_path, monkeypatch):
    """A perturbation set whose first use in a process is slow stands in for the compiler."""
    (tmp_path / "slow.py").write_text(
        "import os, pathlib, time\n"
        "class Slow:\n"
        "    def __init__(self, size, seed):\n"
        f"        mark = pathlib.Path({str(tmp_path)!r}, f'worker-{{os.getpid()}}')\n"
        "        time.sleep(0 if mark.exists() else 3)\n"
        "        mark.touch()\n"
        "    def column(self, count): return [1, 0, 0]\n"
    )
    monkeypatch.setattr(LocalWorkers, "patience_s", 1.5)
    keys = {"beamformer.perturbations": f"{tmp_path}/slow.py:Slow", "study.trials": 2}
    grid, shown = Grid.of(RawScenario.read("paper").override(keys)), []
    run_study(grid, tmp_path / "study", 1, RayOptions(), shown.append)
    assert len({stage.text for stage in shown if "compiled on first use" in stage.text}) >= 3
    assert len(list(tmp_path.glob("worker-*"))) == 1
    assert relaynet.load(tmp_path / "study").summary["compute_seconds"] < 3
