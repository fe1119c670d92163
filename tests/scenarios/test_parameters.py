"""The named parameters of schemes: declared, set, swept, refused and stored."""

import json
import pickle
import tomllib

import jsonschema
import numpy as np
import pytest
import scipy.io

import relaynet
from relaynet.actors.protocol.parameters import parameters_of
from relaynet.actors.schemes.steer import Steer
from relaynet.messages import wire
from relaynet.messages.setups import PublicSettings
from relaynet.plugins import Decider, Parameter
from relaynet.scenarios.parameters import declared_by_built_in, with_own_parameters
from relaynet.scenarios.raw import RawScenario
from relaynet.scenarios.schemes import public_settings
from relaynet.scenarios.writing import json_schema
from relaynet.studies.grid import Grid
from tests.support.helpers import same_frames, scenario_for
from tests.support.in_process import invoke, study_in_process

TURNING = """
import numpy as np
from relaynet.plugins import Decider, Parameter, Scheme

class Better(Decider):
    def decide(self, seen):
        return int(np.argmax(seen.objectives))

class Turning(Scheme):
    decider = Better
    pilot_intervals = 2
    angle = Parameter(0.25, low=0, high=np.pi)
    stride = Parameter(1, low=1, high=9)
    rule = Parameter("halve", choices=("halve", "keep"))
    is_shy = Parameter(False)

    @classmethod
    def refusal(cls, settings):
        if cls.stride.value_in(settings) == settings.relays:
            return "the stride meets one relay only"

    def probes(self, beam, frame):
        relay = np.arange(3) == frame * self.stride % 3
        return [beam.weights * np.exp(side * self.angle * relay) for side in (-1j, 1j)]

    def update(self, beam, feedback, frame):
        return beam.updated(self.probes(beam, frame)[feedback])
"""
ANGLE = "beamformer.parameters.angle"


@pytest.fixture
def turning(tmp_path):
    (tmp_path / "turning.py").write_text(TURNING)
    return {"frames": 6, "beamformer": {"scheme": f"{tmp_path}/turning.py:Turning"}}


def grid_of(definition):
    return Grid.of(RawScenario.read(definition)).with_own_parameters()


@pytest.mark.parametrize(
    ("parameter", "default"),
    [
        (Parameter(1, low=0, high=3.14), 1.0),
        (Parameter(1, choices=(0.5, 1)), 1.0),
        (Parameter(1, low=0, high=1e6), 1),
        (Parameter(np.int32(1), high=np.inf), 1),
        (Parameter(np.float32(0.5)), 0.5),
        (Parameter(np.True_), True),
    ],
)
def test_the_type_is_the_defaults_unless_a_limit_has_a_fraction(parameter, default):
    assert (type(parameter.default), parameter.default) == (type(default), default)


@pytest.mark.parametrize(
    ("default", "options", "complaint"),
    [
        (5, {"high": 3}, "default 5 is not from"),
        (1.0, {"low": np.nan}, "default 1.0 is not from"),
        (np.nan, {}, "finite"),
        (2**63, {}, "finite"),
        (None, {}, "not None"),
        ("a", {"choices": ("b", "c")}, "not among the choices"),
        ("a", {"choices": ("a", 1)}, "not of the default's type"),
        ("a", {"low": 0}, "only for a number"),
    ],
)
def test_a_declaration_that_contradicts_itself_is_refused(default, options, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        Parameter(default, **options)


def test_a_subclass_inherits_replaces_and_fixes_parameters():
    class Base:
        kept, replaced, fixed = Parameter(1), Parameter(2), Parameter(3)

    class Child(Base):
        replaced, fixed = Parameter(20), 30

    assert {k: p.default for k, p in parameters_of(Child).items()} == {"kept": 1, "replaced": 20}


def test_a_parameter_of_a_decider_says_where_it_belongs():
    class Misplaced(Decider):
        margin = Parameter(0.1)

    with pytest.raises(TypeError, match=r"self\.scheme\.margin"):
        _ = Misplaced(None, None).margin


def test_a_run_uses_the_value_and_stores_it_with_the_defaults(turning):
    run = relaynet.run(turning, overrides={"Beamformer.Parameters.ANGLE": 1}, engine="local")
    assert np.abs(np.angle(run.weights[1])).max() == pytest.approx(1)
    stored = tomllib.loads((run.folder / "scenario.toml").read_text())
    values = {"angle": 1.0, "stride": 1, "rule": "halve", "is_shy": False}
    assert repr(stored["beamformer"]["parameters"]) == repr(values)
    jsonschema.validate(stored, json_schema())
    assert relaynet.audit(run.folder, trust_plugins=True).passed
    assert same_frames(run.folder, relaynet.replay(run.folder, trust_plugins=True).folder)


def test_settings_with_parameters_are_hashable_and_survive_every_encoding(turning):
    settings = public_settings(with_own_parameters(scenario_for(turning)))
    copies = [
        pickle.loads(pickle.dumps(settings)),
        PublicSettings.model_validate(wire.msgpack.unpackb(wire.encode(settings))),
        PublicSettings.model_validate_json(settings.model_dump_json()),
    ]
    assert {repr(copy) for copy in copies} == {repr(settings)}
    assert len({settings, *copies}) == 1
    assert json.loads(json.dumps(settings.model_dump())) == settings.model_dump()


@pytest.mark.parametrize(
    ("name", "value", "complaint"),
    [
        ("angel", 1, r"angel is not a parameter.*Did you mean beamformer\.parameters\.angle\?"),
        ("angle", 4, "angle = 4: must be a number from 0 to 3.14159"),
        ("angle", np.nan, "angle = nan: must be a number"),
        ("angle", [1, 2], r"use \[sweep\]"),
        ("stride", 1.5, "stride = 1.5: must be a whole number from 1 to 9"),
        ("stride", 3, "the stride meets one relay only"),
        ("rule", "half", 'did you mean "halve"'),
        ("is_shy", 2, "must be true or false"),
    ],
)
@pytest.mark.parametrize("function", [relaynet.run, relaynet.study])
def test_a_wrong_parameter_is_refused_before_any_folder_is_made(
    turning, tmp_path, function, name, value, complaint
):
    with pytest.raises(relaynet.InputError, match=complaint):
        function(turning, overrides={f"beamformer.parameters.{name}": value}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_swept_parameter_is_labelled_and_a_baseline_beside_it_ignores_it(turning):
    cases = {"mine": {}, "best": {"beamformer.scheme": "optimal"}}
    sweep = {"beamformer.parameters.Angle": np.array([0, 1])}
    study = study_in_process(turning | {"sweep": sweep, "cases": cases, "study": {"trials": 2}})
    assert study.results[ANGLE].tolist() == [0, 1, 0, 1]
    still, turned, *best = study.results["mean_gap"]
    assert still > turned > best[0] == best[1]
    table = scipy.io.loadmat(study.folder / "results.mat", simplify_cells=True)["results"]
    assert table["beamformer_parameters_angle"].tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"beamformer.parameters.angel": 1}, "Turning or steer. Did you mean"),
        ({"sweep": {"beamformer.parameters.angel": [1]}}, "Turning or steer. Did you mean"),
        ({"cases": {"a": {ANGLE: 1}, "b": {"beamformer.scheme": "steer", ANGLE: 1}}}, "has none"),
    ],
)
def test_a_study_refuses_a_parameter_that_reaches_no_scheme(turning, keys, complaint):
    cases = {"mine": {}, "other": {"beamformer.scheme": "steer"}}
    with pytest.raises(relaynet.InputError, match=complaint):
        grid_of(turning | {"cases": cases} | keys)


def test_the_fingerprint_follows_the_values_and_not_their_spelling(turning):
    unset, default, other = (grid_of(turning | {ANGLE: v}).fingerprint() for v in (None, ".25", 1))
    assert unset == default != other


def test_a_built_in_scheme_can_gain_a_parameter_and_keep_its_fingerprint(monkeypatch, request):
    steer = {"beamformer.scheme": "steer"}
    before = grid_of(steer).fingerprint()
    with pytest.raises(relaynet.InputError, match="not a parameter of steer, which has none"):
        scenario_for(steer | {ANGLE: 1})
    monkeypatch.setattr(Steer, "angle", angle := Parameter(0.5, low=0), raising=False)
    angle.__set_name__(Steer, "angle")
    declared_by_built_in.cache_clear()
    request.addfinalizer(declared_by_built_in.cache_clear)
    assert grid_of(steer).fingerprint() == before
    assert Steer(public_settings(scenario_for(steer | {ANGLE: 2}))).angle == 2
    with pytest.raises(relaynet.InputError, match="must be a number from 0 up"):
        scenario_for(steer | {ANGLE: -1})


def test_check_looks_at_a_plugins_parameters_only_if_it_is_trusted(turning, tmp_path):
    command = ["check", tmp_path / "turning.json"]
    command[1].write_text(json.dumps(turning))
    assert "--trust-plugins" in invoke(*command, f"--set={ANGLE}=9").stdout
    assert "angle = 9: must be" in invoke(*command, f"--set={ANGLE}=9", "--trust-plugins").stderr
    (filled,) = json.loads(invoke(*command, "--trust-plugins", "--json").stdout)["scenarios"]
    assert filled["beamformer"]["parameters"]["angle"] == 0.25
