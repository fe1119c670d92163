"""Classes that stand in a scenario in place of "file.py:Class"."""

import abc
import dataclasses
import enum
import functools
import importlib
import sys
import textwrap
import threading
from typing import NamedTuple

import numpy as np
import pytest
import scipy.special

import relaynet
from relaynet.actors.plugins import resolve
from relaynet.plugins import Decider, Estimate, Parameter, Scheme, StepRule
from relaynet.scenarios.loading import plugin_of
from tests.support.helpers import ROOT, python, same_frames
from tests.support.in_process import study_in_process

SIDES = np.array([-1j, 1j])


class Better(Decider):
    def decide(self, seen):
        return int(np.argmax(seen.objectives))


class Turning(Scheme):
    decider = Better
    pilot_intervals = 2
    angle = Parameter(0.25, low=0, high=np.pi)

    def probes(self, beam, frame):
        relay = np.arange(3) == frame % 3
        return [beam.weights * np.exp(side * self.angle * relay) for side in SIDES]

    def update(self, beam, feedback, frame):
        assert feedback in (0, 1), "pytest compiles this line in its own way"
        return beam.updated(self.probes(beam, frame)[feedback])


def copy_of(cls):
    return resolve(plugin_of(cls), {})


def rule_with(step):
    class Rule(StepRule):
        def size(self, state):
            return step

    return Rule


@pytest.fixture
def module_with(tmp_path, monkeypatch):
    """Gives a function that writes a user's module and imports it."""
    monkeypatch.syspath_prepend(tmp_path)

    def load(name, text):
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(text))
        importlib.invalidate_caches()
        monkeypatch.setitem(sys.modules, name, None)
        del sys.modules[name]
        return importlib.import_module(name)

    return load


def test_a_scheme_given_as_a_class_is_run_audited_and_replayed():
    scenario = {"frames": 6, "beamformer": {"scheme": Turning, "parameters": {"angle": 0.5}}}
    run = relaynet.run(scenario, engine="local")
    assert np.abs(np.angle(run.weights[1])).max() == pytest.approx(0.5)
    assert relaynet.audit(run.folder, trust_plugins=True).passed
    assert same_frames(run.folder, relaynet.replay(run.folder, trust_plugins=True).folder)
    (stored,) = (run.folder / "plugins/scheme").iterdir()
    assert "class Better(Decider):\n\n    def decide(self, seen):" in stored.read_text()
    assert "test_" not in stored.read_text()


def test_each_of_the_four_parts_may_be_a_class():
    class Directions:
        def __init__(self, size, seed):
            self.column = lambda count: np.eye(size)[count % size]

    class Halves:
        def estimate(self, reception):
            return Estimate((1.0, 2.0), 1.0)

    class Ones:
        def __init__(self, layout):
            self.coefficients = lambda frame: np.ones((2, 3))

    keys = {"beamformer.step": rule_with(1.0), "Beamformer.Perturbations": Directions}
    keys |= {"frame": {"channel-estimate": Halves}, "channel.model": Ones}
    with relaynet.start({}, overrides=keys, engine="local") as network:
        network.step(2)
        first, *others = np.abs(network.weights)
    assert others == pytest.approx([first / (3**0.5 - 1)] * 2)


def test_a_study_labels_classes_by_name_and_runs_again_from_its_own_folder(tmp_path):
    sweep = {"beamformer.step": [rule_with(0.1), rule_with(0.3), 0.3]}
    definition = {"frames": 5, "study": {"trials": 1, "engine": "nodes"}, "sweep": sweep}
    study = study_in_process(definition, out=tmp_path)
    assert study.results["beamformer.step"].tolist() == ["Rule", "Rule (2)", "0.3"]
    small, large, built_in = study.results["mean_gap"]
    assert small != large == built_in
    stored = (tmp_path / "results.csv").read_text()
    study_in_process(tmp_path / "study.toml", out=tmp_path)
    again = study_in_process(tmp_path / "study.toml")
    assert (again.folder / "results.csv").read_text() == stored


def test_a_case_may_have_a_class_whose_parameter_is_set_for_all():
    cases = {"mine": {"beamformer": {"scheme": Turning}}, "best": {"beamformer.scheme": "optimal"}}
    keys = {"beamformer.parameters.angle": 0, "study.trials": 1}
    study = study_in_process({"frames": 3, "cases": cases}, overrides=keys)
    assert np.ptp(study.convergence["mean_gap"][:3]) == pytest.approx(0)


@pytest.mark.parametrize(
    "value",
    [
        (0.1 + 0.2, -np.inf, 10**30, -1j, complex(-1, -0.0), "a\xa0\r\n'b", b"\0", None, (1,)),
        {"k": [range(3), slice(1, None)], 2: frozenset({1})},
        np.array([[np.nan, 1 / 3]], dtype=np.float32),
        np.exp(1j * np.arange(4)),
        np.zeros((0, 2), dtype=int),
        (np.int8(3), np.True_, np.dtype("c8"), np.abs, scipy.special.erfc, np.linalg.norm, max),
    ],
)
def test_a_constant_is_copied_exactly(value):
    with np.printoptions(precision=20):
        assert repr(copy_of(rule_with(value))().size(None)) == repr(value)


def test_the_copy_has_the_present_values_and_not_those_in_the_source(monkeypatch):
    scale = 2

    class Mine(Turning):
        count = scale

        def scaled(self, by=scale):
            return self.count, by, scale, SIDES

    scale = 3
    Mine.count, Mine.angle = 5, Parameter(1.5)
    Mine.added = lambda self: "late"
    monkeypatch.setitem(globals(), "SIDES", "changed")
    copy = copy_of(Mine)
    assert copy(None).scaled() == (5, 2, 3, "changed")
    assert (copy.angle.default, copy(None).added()) == (1.5, "late")


def test_the_usual_kinds_of_classes_and_methods_behave_as_their_originals():
    class Memory(NamedTuple):
        best: float
        age: int = 4

        def older(self):
            return self._replace(age=self.age + 1)

    @dataclasses.dataclass(frozen=True)
    class Options:
        gain: float
        tags: list = dataclasses.field(default_factory=list)

    class Mode(enum.IntEnum):
        FAST = 7

    def doubled(method):
        @functools.wraps(method)
        def wrapper(self):
            return 2 * method(self)

        return wrapper

    @functools.cache
    def factorial(n):
        return n * factorial(n - 1) if n else 1

    class Base(abc.ABC):
        __secret = 11

        @abc.abstractmethod
        def number(self):
            return self.__secret

    options, pair = Options(0.5), (lambda: 1, lambda: 2)

    class Mine(Base):
        """Text of
        two lines."""

        mode = Mode.FAST
        root = staticmethod(np.sqrt)

        @doubled
        def number(self) -> "Undefined":  # noqa: F821
            return super().number()

        @property
        def parts(self):
            made = Memory(1.0).older(), options == Options(0.5), self.mode.name, self.root(4)
            return *made, self.number(), self.named(), factorial(4), pair[1](), self.__doc__

        @classmethod
        def named(cls, *, erf=scipy.special.erf):
            return cls.__name__, erf(0.5), scipy.special.j0(1)

    assert copy_of(Mine)().parts == Mine().parts


def test_the_users_own_modules_are_copied_in_and_their_names_kept_apart(module_with):
    module_with("lab_sizes", "STEP = 1\ndef max(): return STEP\nraise_ = open")
    module_with("lab_late", "STEP = 100")
    text = """
        import lab_sizes
        STEP = 10
        class Rule:
            def size(self, state):
                from lab_late import STEP as late
                return max(lab_sizes.max() + STEP + late, 0)
    """
    rule = module_with("lab_rule", text).Rule
    sys.modules["lab_sizes"].STEP = 2
    assert "lab_" not in plugin_of(rule).source
    assert copy_of(rule)().size(None) == 112


def test_an_edited_file_is_refused_only_if_the_class_itself_has_changed(module_with, tmp_path):
    text = "class Rule:\n    def size(self, state): return 0.1\n"
    rule = module_with("lab_rule", text).Rule
    before = plugin_of(rule)
    (tmp_path / "lab_rule.py").write_text(f"print('new')\n\n{text}")
    assert plugin_of(rule) == before
    (tmp_path / "lab_rule.py").write_text(text.replace("0.1", "0.25"))
    with pytest.raises(relaynet.InputError, match=r"Rule\.size: .*lab_rule\.py no longer has"):
        plugin_of(rule)


def test_a_class_of_an_installed_package_is_copied_with_a_changed_attribute(monkeypatch):
    from relaynet.actors.schemes.plus_minus import PlusMinus

    monkeypatch.setattr(PlusMinus, "estimator", "whole")
    copy = copy_of(PlusMinus)
    assert (copy.estimator, copy.__bases__) == ("whole", PlusMinus.__bases__)
    assert copy is not PlusMinus


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        (np.random.default_rng(1), "step, which Rule.size uses: it is a random generator"),
        (threading.Lock(), "its type, lock, cannot be written.*__init__"),
        (np.ones(10**5), "100,000 entries"),
        (eval("lambda: 1"), "no source text.*Define it in a file"),
        (sys.modules[__name__], "module is used as a whole"),
        (lambda: missing, "uses missing, which is not defined"),  # noqa: F821
        (lambda: globals()["SIDES"], r"calls globals\(\)"),
    ],
)
def test_what_cannot_be_copied_is_refused_with_the_cause(value, complaint):
    with pytest.raises(relaynet.InputError, match=f'{complaint}.*"file.py:Rule"'):
        relaynet.run({"beamformer": {"step": rule_with(value)}})


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_annotations_may_name_what_only_a_type_checker_imports(module_with, tmp_path):
    source = """
        import dataclasses
        from examples.random_phase import RandomPhase

        @dataclasses.dataclass
        class Start:
            phase: Angle = 0.0

        class Mine(RandomPhase):
            def start(self, relay: Relays, frame: int) -> Angle: return Start().phase
    """
    for scheme in (module_with("annotated", source).Mine, f"{tmp_path}/annotated.py:Mine"):
        beamformer = {"scheme": scheme, "constraint": "per-relay"}
        assert len(relaynet.run({"frames": 2, "beamformer": beamformer}, engine="local").gap) == 2


def test_an_instance_in_place_of_its_class_is_refused():
    with pytest.raises(relaynet.InputError, match="give the class itself"):
        relaynet.run({"beamformer": {"step": rule_with(0.1)()}})


def test_a_text_gives_the_plugin_of_its_file():
    path = ROOT / "examples/halving.py"
    assert plugin_of(f"{path}:Halving").source == path.read_text()


def test_classes_from_several_cells_are_copied_as_they_were_last_run(tmp_path):
    cells = [
        "import numpy as np\nSTEP = 1",
        "class Part:\n    def value(self): return np.abs(STEP)",
        "class Rule:\n    Old = Part\n    def size(me): return me.Old().value(), Part().value()",
        "%who_ls\nclass Part:\n    def value(self): return -STEP",
        "class Rule(Rule):\n    pass\nSTEP = 5",
        "print(resolve(plugin_of(Rule), {})().size() == Rule().size() == (5, -5))",
    ]
    script = f"""
import os
os.environ["IPYTHONDIR"] = os.getcwd()
from IPython.core.interactiveshell import InteractiveShell
from relaynet.actors.plugins import resolve
from relaynet.scenarios.loading import plugin_of
shell = InteractiveShell.instance(user_ns=dict(resolve=resolve, plugin_of=plugin_of))
for cell in {cells!r}:
    shell.run_cell(cell).raise_error()
"""
    assert python(script, tmp_path).split()[-1] == "True"
