"""The cache of compiled kernels, on a copy of the package that the tests may change."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.helpers import ROOT

KERNEL = """
from relaynet.actors.schemes.perturbation import auto_step
from relaynet.studies.engines.kernels.compiler import kernel, allow_in_kernels

allow_in_kernels(auto_step)

@kernel
def first_step():
    return auto_step.step_size(auto_step.Search(1, False, False, 0), 0, 0)

print(first_step(), sum(first_step.stats.cache_hits.values()))
"""


@pytest.fixture
def install(tmp_path):
    for name in ("relaynet", "actors", "messages"):
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, tmp_path / name, symlinks=True, ignore=skipped)
    (tmp_path / "relaynet/studies/engines/kernels/probe.py").write_text(KERNEL)
    return tmp_path


def step_and_hits(install, **variables):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    done = subprocess.run(
        [sys.executable, "-m", "relaynet.studies.engines.kernels.probe"],
        cwd=install,
        env=environment | variables,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_a_kernel_is_compiled_again_after_an_upgrade_or_damage_and_only_then(install):
    assert step_and_hits(install) == ["1.6", "0"]
    assert step_and_hits(install) == ["1.6", "1"]

    (rule,) = install.glob("actors/**/auto_step.py")
    rule.write_text(rule.read_text().replace("START_REACH = 1.6", "START_REACH = 0.25"))
    assert step_and_hits(install) == ["0.25", "0"]

    (cached,) = install.rglob("*.kernel")
    for damaged in (b"", cached.read_bytes()[:-100] + bytes(100)):
        cached.write_bytes(damaged)
        assert step_and_hits(install) == ["0.25", "0"]
    assert step_and_hits(install) == ["0.25", "1"]


def test_a_kernel_is_compiled_where_nothing_can_be_written(install):
    # A file in the way stops root too, where a missing permission would not.
    blocked = install / "relaynet/studies/engines/kernels/__pycache__"
    blocked.touch()
    assert step_and_hits(install, HOME=str(blocked)) == ["1.6", "0"]
    assert not list(install.rglob("*.kernel"))
