"""Reading scenarios: as people save them, and refusing what is wrong."""

import json
import re

import jsonschema
import pytest

import relaynet
from relaynet.cli.files import check
from relaynet.scenarios.raw import RawScenario, built_in
from relaynet.scenarios.writing import commented_toml, json_schema
from relaynet.studies.grid import Grid
from tests.support.helpers import events, scenario_for

TOML = """# café
frames = 100
[network]
distances = [1, 3.5, 5]
[beamformer]
scheme = "take-reject"
[[events]]
frame = 10
action = "leave"
relay = 2
"""
YAML = """# café
Frames: 1e2
network: {distances: [1, 3.5, 5], max relays: ~}
" Beamformer ":
  SCHEME: ' Take/Reject '
events:
  - {frame: 010, action: Leave, relay: 2}
"""
JSON = """{"frames": 1e2, "network": {"distances": [1, "3.5", 5]},
"beamformer": {"scheme": "take_reject"},
"events": [{"frame": 10.0, "action": "leave", "relay": 2}]}"""
EXPECTED = {
    "frames": 100,
    "network": {"distances": [1, 3.5, 5]},
    "beamformer": {"scheme": "take-reject"},
    "events": events((10, "leave", 2)),
}


def read(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return scenario_for(folder / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [("a.toml", TOML), ("a.YML", YAML), ("a.json", JSON)],
    ids=["toml", "yaml", "json"],
)
def test_any_format_encoding_and_spelling_gives_the_same_scenario(tmp_path, name, text, encoding):
    content = text.replace("\n", "\r\n").encode(encoding)
    assert read(tmp_path, name, content) == scenario_for(EXPECTED)


@pytest.mark.parametrize(
    "text",
    [
        "frame,action,relay\n10,leave,2\n",
        "10,leave,2",
        "Failures, day 2\r\n;;\r\n Relay ; Frame ;ACTION;note\r\n\r\n2;10,0; Leave ;a, b\r\n;;\r\n",
        "sep=\t\nframe\taction\trelay\n1e1\tleave\t2\n",
    ],
)
def test_a_schedule_in_csv_gives_the_same_events(tmp_path, text):
    (tmp_path / "plan.csv").write_bytes(text.encode("utf-16"))
    assert read(tmp_path, "a.toml", 'events = "plan.csv"').events == scenario_for(EXPECTED).events


@pytest.mark.parametrize(
    "text",
    [
        '"","frame","action","relay"\n"1",5,"restart-source",NA\n"2",7,"leave",2',
        '"frame" "action" "relay"\n"1" 5 "restart-source" NA\n"2" 7 "leave" 2',
        ",frame,action,relay\n0,5,restart-source,\n1,7,leave,2.0",
        "frame,action,relay\n5,restart-source,NaN\n7,leave,2",
        "# frame action relay\n5 restart-source nan\n7 leave 2",
    ],
    ids=["write.csv", "write.table", "pandas", "writetable", "savetxt"],
)
def test_a_schedule_may_have_row_names_and_any_mark_for_no_relay(tmp_path, text):
    (tmp_path / "plan.csv").write_text(text)
    expected = scenario_for(events=events((5, "restart-source", None), (7, "leave", 2)))
    assert read(tmp_path, "a.toml", 'events = "plan.csv"') == expected


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("frame,action,relay\nNA,leave,2", "line 2: frame is missing"),
        ("frame;action;relay\n1.000;leave;2", "line 2.*thousands mark"),
        ("frame,action,relay\n10,laeve,2", 'line 2.*did you mean "leave"'),
        ("frame,action,relay\n#N/A,leave,2", "line 2: frame"),
        ("when,what\nsoon,leave", "no row names the columns"),
        ("frame,action,relay\n10,leave,2,7", "line 2: 4 cells"),
        *(
            (f"frame,action,relay\n10,leave,{date}", f"line 2: relay is the date {date}.*as text")
            for date in ("Oct-19", "19-Oct", "19. Okt", "10/19/2026", "2019-10-01 00:00:00")
        ),
        ("PK\x03\x04\x14\x00", "spreadsheet's workbook. Save the sheet as CSV"),
    ],
)
def test_a_doubtful_schedule_is_refused(tmp_path, text, complaint):
    (tmp_path / "plan.csv").write_text(text)
    with pytest.raises(relaynet.InputError, match=complaint):
        read(tmp_path, "a.toml", 'events = "plan.csv"')


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"network__relay": 3}, "network.relay is not a key. Did you mean network.relays?"),
        ({"snr_db": 3}, "Did you mean network.snr_db?"),
        (
            {"network__snr_db": float("nan")},
            "network.snr_db = nan: must be a number from -60 to 200",
        ),
        (
            {"network__relays": True},
            "network.relays = true: must be a whole number from 1 to 10,000",
        ),
        ({"frames": 2.5}, "frames = 2.5: must be a whole number"),
        ({"beamformer__step": "0,1"}, "write decimals with a point"),
        ({"beamformer__scheme": "plusminos"}, 'did you mean "plus-minus"?'),
        ({"network": 3}, "network = 3: must be a table"),
        ({"network": {"relays": 2, "Relays": 3}}, "has the key relays twice"),
        ({"network__distances": [1, 2]}, "has 2 entries and needs 3"),
        ({"network__distances": [1, -2, 3]}, "entry 1 is not"),
        ({"network__max_relays": 2}, "must be at least network.relays"),
        ({"frame__pilots": 9}, "frame.pilots = 9: must be even"),
        ({"frame__pilots": 2}, "needs at least 4"),
        ({"network__relays": 10_000, "frame__data": 10_000}, "samples in a frame"),
        ({"beamformer__perturbations": "private"}, 'needs beamformer.constraint = "per-relay"'),
        ({"beamformer__scheme": "optimal"}, "is a baseline for studies"),
        ({"channel__doppler": 0.1}, 'needs channel.model = "jakes"'),
        ({"channel": {"model": "fixed", "h": [1, 1, 1]}}, "channel.g is missing"),
        ({"format_version": 2}, "Upgrade relaynet"),
        (
            {"events": events((5, "kill", 7))},
            "events[0] (kill relay 7 in frame 5): there is no relay 7",
        ),
        ({"events": events((200, "kill", 0))}, "the run ends with frame 199"),
        (
            {"events": events((9, "leave", 0), (5, "kill", 0))},
            "events[0] (leave relay 0 in frame 9): relay 0 is absent",
        ),
        ({"events": events((5, "resume", 0))}, "relay 0 is running"),
        ({"network__relays": 10_000}, "10,000 relays in 10,0"),
        ({"sweep": {"seed": [1]}}, "is a study"),
    ],
)
def test_bad_input_is_refused_with_its_cause_before_anything_starts(tmp_path, keys, complaint):
    overrides = {key.replace("__", "."): value for key, value in keys.items()}
    with pytest.raises(relaynet.InputError, match=re.escape(complaint)):
        relaynet.run({}, overrides=overrides, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"sweep": {"network.snr": [1]}}, "Did you mean network.snr_db?"),
        ({"sweep": {"seed": 3}}, "must be a list of values"),
        ({"sweep": {"frame.pilots": [4, 5]}}, "frame.pilots = 5"),
        ({"sweep": {"seed": list(range(200)), "frames": list(range(1, 200))}}, "over the limit"),
        (
            {"sweep": {"network.snr_db": [10]}, "cases": {"low": {"Network": {"SNR dB": 3}}}},
            "network.snr_db is both swept and set in cases.low",
        ),
        ({"study": {"trails": 5}}, "Did you mean study.trials?"),
        ({"study": {"warmup": 200}}, "must be under frames"),
    ],
)
def test_a_bad_study_is_refused(tables, complaint):
    with pytest.raises(relaynet.InputError, match=re.escape(complaint)):
        relaynet.study(tables)


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("a.yaml", BOMB, "aliases expand"),
        ("a.yaml", "a: " + "[" * 100_000, "nested more than"),
        ("a.yaml", "a: !!python/object/apply:os.getpid []", "not allowed"),
        ("a.yaml", "frames: 1\nframes: 2", "given twice"),
        ("a.json", "[" * 100_000, "nested more than"),
        ("a.json", '{"frames": 1, "frames": 2}', "given twice"),
        ("a.json", "[1]", "top level"),
        ("a.toml", "a" + ".a" * 100_000 + " = 1", "nested more than"),
        ("a.toml", "#" * 5_000_000, "over the limit of 4 MiB"),
        ("a.toml", "[beamformer]\nstep = 0,1", "line 2(.|\n)*with a point"),
        ("a.toml", b"\x00\x01\x02\x03" * 3, "not a text file|line 1"),
        ("a.toml", "#" * (4 * 2**20 + 1), "4.1 MiB is over the limit of 4 MiB"),
        ("a.yaml", "network: {<<: 3}", "<< takes a table"),
        ("a.yaml", "network.snr_db: 1\nNetwork: {SNR dB: 2}", "network.snr_db is given twice"),
        ("a.yaml", "network.snr_db: 1\nnetwork: 2", "network.snr_db is given twice"),
        ("a.json", '{"network.snr": 1}', "Did you mean network.snr_db"),
        ("a.txt", "frames = 1", "must end in"),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else None,
)
def test_a_broken_or_oversized_file_is_refused(tmp_path, name, content, complaint):
    with pytest.raises(relaynet.InputError, match=complaint):
        read(tmp_path, name, content)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.json", '{"$schema": "s.json", "network.snr_db": 12, "network": {"relays": 2}}'),
        ("a.yaml", "network.snr_db: 12\nnetwork.relays: 2"),
        ("a.toml", '"network.snr_db" = 12\n[network]\nrelays = 2'),
        ("a.yaml", "network: {relays: 2, <<: [{snr_db: 12, relays: 9}, {snr_db: 5}]}"),
    ],
)
def test_dotted_and_merged_keys_reach_their_tables(tmp_path, name, text):
    assert read(tmp_path, name, text) == scenario_for(network__snr_db=12, network__relays=2)


def test_a_yaml_case_inherits_from_another(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "sweep.network.snr_db: [3]\ncases:\n  a: &a {seed: 5, frames: 7}\n  b: {<<: *a, frames: 9}"
    )
    scenarios = [p.scenario for p in Grid.of(RawScenario.read(tmp_path / "a.yaml")).points]
    assert [(s.seed, s.frames, s.network.snr_db) for s in scenarios] == [(5, 7, 3), (5, 9, 3)]


def test_the_schema_allows_a_file_to_name_it():
    jsonschema.validate({"$schema": "relaynet.schema.json"}, json_schema())
    dialect = jsonschema.validators.validator_for(json_schema(), default=None)
    assert dialect is jsonschema.Draft202012Validator


@pytest.mark.parametrize("path", [r"C:\Users\me\t", r"C:\temp\new", r"data\run", r"data\\run"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", '[channel]\nmodel = "trace"\nfile = "PATH.csv"'),
        ("a.toml", 'events = "PATH.csv"'),
        ("a.toml", 'beamformer.step = "PATH.py:Mine"'),
        ("a.yaml", 'events: "PATH.csv"'),
        ("a.json", '{"events": "PATH.csv"}'),
    ],
)
def test_a_windows_path_is_refused_with_the_way_to_write_it(tmp_path, name, text, path):
    with pytest.raises(relaynet.InputError, match="rite paths with /"):
        read(tmp_path, name, text.replace("PATH", path))


def test_a_setting_that_the_sweep_replaces_is_not_dropped_in_silence():
    with pytest.warns(relaynet.InputWarning, match="setting seed has no effect"):
        Grid.of(RawScenario.read({"sweep": {"seed": [1, 2]}}).override({"seed": 7}))


@pytest.fixture
def _with_one_gib(monkeypatch):
    monkeypatch.setattr("relaynet.cluster.capacity.available_bytes", lambda: 2**30)


@pytest.mark.usefixtures("_with_one_gib")
@pytest.mark.parametrize("study", [{}, {"study": {"engine": "nodes"}}])
def test_check_refuses_what_fits_on_neither_engine(study):
    with pytest.raises(relaynet.InputError, match="10,000 relays need about"):
        check({"network": {"relays": 10_000}, "frame": {"data": 1000}, **study})


@pytest.mark.usefixtures("_with_one_gib")
def test_check_warns_of_a_run_that_fits_only_on_the_local_engine():
    with pytest.warns(relaynet.InputWarning, match="on Ray.*103 actors need about"):
        check({"network": {"relays": 100}})


@pytest.mark.usefixtures("_with_one_gib")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("relays", "engine"), [(10_000, "auto"), (100, "nodes")])
def test_check_does_not_charge_a_study_for_nodes_or_actors_that_it_never_starts(relays, engine):
    keys = {"network.relays": relays, "frames": relays, "beamformer.scheme": "steer"}
    check(keys | {"study": {"engine": engine}})


def test_a_key_of_another_channel_model_is_not_dropped_in_silence():
    with pytest.warns(relaynet.InputWarning, match="channel.doppler has no effect"):
        assert scenario_for("realistic", channel__model="rayleigh").channel.doppler is None


def test_a_built_ins_distances_give_way_to_another_relay_count():
    with pytest.warns(relaynet.InputWarning, match="all now stand at 1"):
        assert scenario_for("paper", network__relays=5).distances == (1,) * 5


def test_the_default_estimator_follows_the_step():
    assert scenario_for().beamformer.step == "auto"
    assert scenario_for().frame.channel_estimate == "tracking"
    assert scenario_for(beamformer__step=0.1).frame.channel_estimate == "winner"


@pytest.mark.parametrize("name", built_in())
def test_every_built_in_is_valid_and_survives_being_written_out(tmp_path, name):
    scenario = Grid.of(RawScenario.read(name)).points[0].scenario
    assert read(tmp_path, "a.toml", commented_toml(scenario, name)) == scenario
    jsonschema.validate(
        json.loads(json.dumps(scenario.model_dump(exclude_none=True))), json_schema()
    )


@pytest.mark.parametrize(
    "wrong", [{"frams": 1}, {"network": {"relays": 0}}, {"frame": {"modulation": "fm"}}]
)
def test_the_schema_refuses_what_the_reader_refuses(wrong):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(wrong, json_schema())
