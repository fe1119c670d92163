"""The cache of compiled kernels, on a copy of the package that the tests may change."""

import os
import shutil
import subprocess
import sys
from collections import namedtuple
from types import ModuleType

import numpy as np
import pytest

from relaynet.studies.engines.kernels import compiler
from tests.support.helpers import ROOT

KERNEL = """
from relaynet.actors.schemes.perturbation import auto_step
from relaynet.studies.engines.kernels.compiler import allow_in_kernels, kernel

allow_in_kernels(auto_step)

@kernel
def first_step():
    return auto_step.step_size(auto_step.Search(1, False, False, 0), 0, 0)

print(first_step(), sum(first_step.stats.cache_hits.values()))
"""


@pytest.fixture
def install(tmp_path):
    for name in ("relaynet", "actors", "messages"):
        skipped = shutil.ignore_patterns("*.kernel")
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

    (rule,) = install.glob("actors/**/auto_step.py")
    rule.write_text(rule.read_text().replace("REVIEW_FRAMES = 40", "REVIEW_FRAMES = 400"))
    for unused in ("actors/source.py", "messages/frames.py", "relaynet/studies/grid.py"):
        (install / unused).write_text((install / unused).read_text() + "EDITED = True\n")
    assert step_and_hits(install) == ["1.6", "1"]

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
    shutil.rmtree(blocked, ignore_errors=True)
    blocked.touch()
    assert step_and_hits(install, HOME=str(blocked)) == ["1.6", "0"]
    assert not list(install.rglob("*.kernel"))


SUMMANDS = """
Pair = namedtuple("Pair", "first second")
NUMBER, NUMBERS, ARRAY = 1, (0, 10), np.array([100])
library.CONSTANT = 1000

@compiler.inlined
def callee(extra=10_000):
    return 100_000 + extra

def replaced():
    raise NotImplementedError

@compiler.in_place_of(replaced)
def stand_in():
    return 10_000_000

def make(enclosed):
    @compiler.kernel
    def total(given):
        "The sum of all that a kernel can refer to."
        own = NUMBER + NUMBERS[1] + ARRAY[0] + library.CONSTANT + callee() + Pair(3, 5).first
        return own + enclosed + replaced() + given.left
    return total

Given = namedtuple("Given", "left right")
total, given = make(1_000_000), Given(20, 40)
"""


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        ("= 1, (0", "= 2, (0", 1),
        ("(0, 10)", "(0, 20)", 10),
        ("[100]", "[200]", 100),
        ("CONSTANT = 1000", "CONSTANT = 2000", 1000),
        ("extra=10_000", "extra=20_000", 10_000),
        ("return 100_000", "return 200_000", 100_000),
        ("+ extra", "- extra", -20_000),
        ("make(1_000_000)", "make(2_000_000)", 1_000_000),
        ("return 10_000_000", "return 20_000_000", 10_000_000),
        ("raise NotImplementedError", "raise TypeError", 0),
        ("first second", "second first", 2),
        ("left right", "right left", 20),
        ("can refer to", "may use", 0),
    ],
)
def test_the_cache_follows_all_that_a_kernel_refers_to(tmp_path, monkeypatch, old, new, change):
    def result_and_hits(source):
        (path := tmp_path / "summands.py").write_text(source)
        module = ModuleType("relaynet.summands")
        vars(module).update(namedtuple=namedtuple, np=np, compiler=compiler)
        module.library = ModuleType("relaynet.library")
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(compile(source, path, "exec"), vars(module))
        return module.total(module.given), sum(module.total.stats.cache_hits.values())

    before, _ = result_and_hits(SUMMANDS)
    assert result_and_hits(SUMMANDS.replace(old, new)) == (before + change, int(change == 0))


def test_a_stand_in_that_comes_too_late_is_refused():
    def original():
        return 1

    compiler.allow_in_kernels(original)
    with pytest.raises(AssertionError, match="kernels already compile original"):
        compiler.in_place_of(original)(lambda: 1)
