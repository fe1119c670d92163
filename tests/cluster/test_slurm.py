"""`--hosts slurm`, on real Slurm."""

import json
import re
import signal

import psutil
import pytest

import relaynet
from tests.support.cluster import ADDRESSES, launcher_of, relays_by_host
from tests.support.helpers import (
    cli,
    logged,
    node,
    rows_on_disk,
    same_frames,
    sets,
    started,
    wait_for,
    wait_frames,
)

pytestmark = pytest.mark.processes

SLURM = ("--hosts", "slurm")
ENDLESS = sets(frames=10**6, pace=100)


def assert_was_interrupted_cleanly(cluster, out):
    cluster.assert_nothing_is_left(within_s=15)
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["status"], summary["frames"]) == ("interrupted", rows_on_disk(out))
    assert logged(out) == []
    return summary


def test_a_cancelled_job_has_its_summary_and_its_bits_and_leaves_nothing(cluster, tmp_path):
    out, keys = tmp_path / "run", sets(cluster__relays_per_actor=2)
    job = cluster.sbatch("-N2", "run", *SLURM, "--out", out, *ENDLESS, *keys)
    wait_frames(out, 20)
    cluster.shell(f"scancel {job}")
    assert cluster.ended(job)[0] == "CANCELLED"
    summary = assert_was_interrupted_cleanly(cluster, out)
    assert [(host["name"], host["cores"]) for host in summary["hosts"]] == [
        ("node1", 1),
        ("node2", 1),
    ]
    assert relays_by_host(out) == {"node1": [2], "node2": [0, 1]}
    local = relaynet.run(overrides={"frames": summary["frames"]}, engine="local")
    assert same_frames(out, local.folder)


@pytest.mark.slow
def test_a_job_ends_with_the_runs_exit_code_and_warns_of_nodes_that_it_leaves_idle(
    cluster, tmp_path
):
    short = ("run", "many", *sets(frames=1100), "--out")  # Under one pass would draw a warning.
    state, code, output = cluster.ended(cluster.sbatch("-N3", *short, "all", *SLURM))
    assert (state, code, "warning" in output) == ("COMPLETED", 0, False), output
    assert len(relays_by_host(tmp_path / "all")) == 3
    assert relaynet.audit(tmp_path / "all").passed

    _, code, output = cluster.ended(cluster.sbatch("-N3", *short, "one"))
    assert (code, "this Slurm job has 3 nodes, but only one machine" in output) == (0, True)
    assert same_frames(tmp_path / "all", tmp_path / "one")

    said = cluster.shell("srun -N3 relaynet run --hosts slurm 2>&1", check=False)
    assert said.count("srun has started 3 copies of this command") == 3

    large = ("run", *SLURM, *sets(network__relays=40))
    for memory in ("--mem=1000", "--mem-per-cpu=500 --cpus-per-task=2"):
        state, code, output = cluster.ended(cluster.sbatch(f"-N2 {memory}", *large))
        assert (state, code) == ("FAILED", 2)
        assert re.search(r"host node2 would need about \S+ GiB of memory, and 0\.9 GiB", output)
    cluster.assert_nothing_is_left(within_s=5)


@pytest.mark.slow
def test_a_job_that_is_suspended_for_over_a_minute_goes_on(cluster, tmp_path):
    job = cluster.sbatch("-N2", "run", *SLURM, "--out", "run", *ENDLESS)
    wait_frames(tmp_path / "run", 20)
    cluster.shell(f"scontrol suspend {job}; sleep 80; scontrol resume {job}")
    wait_frames(tmp_path / "run", 1000)
    assert logged(tmp_path / "run") == []


@pytest.mark.slow
def test_an_interactive_shell_may_start_the_command_once_but_not_through_srun(cluster, tmp_path):
    (tmp_path / "inside.sh").write_text(
        "relaynet run --hosts slurm --set frames=5\n"
        "srun --overlap -n3 relaynet run --hosts slurm --set frames=5\n"
    )
    said = cluster.shell("script -qc 'srun -N3 --pty sh inside.sh' /dev/null </dev/null")
    assert (said.count("Audit passed"), said.count("srun has started 3 copies")) == (1, 3), said


@pytest.mark.slow
def test_a_job_waits_for_a_long_prolog(cluster):
    cluster.shell("""
        printf '#!/bin/sh\\n[ "$(/bin/hostname)" != node2 ] || /bin/sleep 30\\n' >/run/cluster/long
        chmod +x /run/cluster/long
        printf '%s\\n' Prolog=/run/cluster/long MessageTimeout=60 >>/etc/slurm/slurm.conf
        scontrol reconfigure; sleep 3
    """)
    state, _, output = cluster.ended(cluster.sbatch("-N2", "run", *SLURM, *sets(frames=5)))
    assert (state, "Waiting up to 300 s for node2" in output) == ("COMPLETED", True), output


@pytest.mark.slow
def test_a_time_limit_interrupts_the_run(cluster, tmp_path):
    job = cluster.sbatch("-N3 --time=10", "run", *SLURM, "--out", "run", *ENDLESS)
    wait_frames(tmp_path / "run", 20)
    cluster.shell(f"scontrol update JobId={job} EndTime=now+2")
    assert cluster.ended(job)[0] == "TIMEOUT"
    assert_was_interrupted_cleanly(cluster, tmp_path / "run")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_under_salloc_the_login_host_gets_no_relays_and_no_step_outlives_it(
    cluster, tmp_path, number
):
    job = int(re.findall(r"\d+", cluster.shell("salloc -N2 -n4 -c2 --no-shell 2>&1"))[0])
    variables = {"SLURM_JOB_ID": str(job), "SLURM_JOB_NODELIST": "node[1-2]"}
    options = cluster.on(**variables, SLURM_NTASKS="4", SRUN_CPUS_PER_TASK="1")
    with started("run", *SLURM, "--out", "run", *ENDLESS, **options) as entering:
        wait_frames(tmp_path / "run", 20)
        launcher_of(entering).send_signal(number)
        entering.wait(60)
    summary = assert_was_interrupted_cleanly(cluster, tmp_path / "run")
    wait_for(lambda: not cluster.shell("squeue --steps --noheader"), 15)
    cores = min(4, len(psutil.Process().cpu_affinity()))
    assert [host["cores"] for host in summary["hosts"]] == [0, cores, cores]
    assert node(tmp_path / "run", "medium")["host"] == ADDRESSES["login"]


@pytest.mark.slow
def test_a_run_has_its_summary_even_if_all_of_the_batch_script_is_killed(cluster, tmp_path):
    """A Slurm that tracks jobs with cgroups does this as soon as the script's shell has ended."""
    job = cluster.sbatch("-N3", "run", *SLURM, "--out", "run", *ENDLESS)
    wait_frames(tmp_path / "run", 20)
    (launcher,) = (p for p in cluster.processes("node1") if p.name() == "relaynet")
    family = [launcher, *launcher.children(recursive=True)]
    for number in (signal.SIGSTOP, signal.SIGKILL):
        for process in reversed(family):
            process.send_signal(number)
    assert cluster.ended(job)[:2] == ("FAILED", 137)
    assert_was_interrupted_cleanly(cluster, tmp_path / "run")


@pytest.mark.slow
def test_two_jobs_on_the_same_nodes_never_meet(cluster, tmp_path):
    first, _ = (cluster.sbatch("-w node[1-2]", "run", *SLURM, *ENDLESS, "--out", o) for o in "ab")
    for out in "ab":
        wait_frames(tmp_path / out, 20)
    cluster.shell(f"scancel {first}")
    cluster.ended(first)
    wait_frames(tmp_path / "b", 200)
    assert logged(tmp_path / "b") == []


@pytest.mark.slow
def test_the_same_job_submitted_again_resumes_a_study(cluster, tmp_path):
    study = ("study", "paper", *sets(study={"trials": 256, "engine": "nodes"}), "--out")
    job = cluster.sbatch("-N3", *study, "study", *SLURM)
    wait_for((tmp_path / "study/tallies/point-0.npz").exists)
    cluster.shell(f"scancel {job}")
    cluster.ended(job)
    cluster.assert_nothing_is_left(within_s=15)
    begun = relaynet.load(tmp_path / "study")
    assert begun.summary["status"] == "interrupted"
    assert 0 < begun.results["trials"][0] < 256

    state, _, output = cluster.ended(cluster.sbatch("-N3", *study, "study", *SLURM))
    assert state == "COMPLETED", output
    assert cli(*study, tmp_path / "here").returncode == 0
    for table in ("results.csv", "convergence.csv"):
        assert (tmp_path / "study" / table).read_text() == (tmp_path / "here" / table).read_text()
