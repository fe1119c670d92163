"""The table [[programs]]."""

import jsonschema
import pytest

import relaynet
from relaynet.scenarios.programs import programs_by_relay
from relaynet.scenarios.writing import json_schema
from tests.support.helpers import scenario_for
from tests.support.in_process import refusal_of
from tests.support.programs import run_program, with_program


def test_each_relay_gets_the_program_that_names_it(lab):
    tables = [
        {"relays": "0,2", "command": ["a", 3]},
        {"Relays": 3, "command": ["b"], "folder": "x"},
    ]
    keys = {"network.relays": 5, "beamformer.scheme": "trim", "programs": tables}
    found = {i: (p.command, p.folder) for i, p in programs_by_relay(scenario_for(**keys)).items()}
    assert found == {0: (("a", "3"), str(lab)), 2: (("a", "3"), str(lab)), 3: (("b",), f"{lab}/x")}
    jsonschema.validate({"programs": tables[:1]}, json_schema())


def test_by_default_a_program_is_also_the_relays_that_join_later():
    keys = with_program(["a"], network__max_relays=5) | {"programs": [{"command": ["a"]}]}
    assert list(programs_by_relay(scenario_for(**keys))) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"programs": [{"relays": 0}]}, r"programs\[0\].command is missing"),
        ({"programs": [{"command": "./relay --fast"}]}, "no shell splits it"),
        ({"programs": [{"command": []}]}, "at least one entry"),
        ({"programs": [{"command": [""]}]}, "first word is empty"),
        ({"programs": [{"command": ["a", "\0"]}]}, "entry 1 is not"),
        ({"programs": {"command": ["a"]}}, r"such as \[\[programs\]\]"),
        ({"programs": [{"command": ["a"], "relay": 1}]}, "A program has relays, command, folder"),
        (with_program(["a"], "strongest"), 'a list of these or "all"'),
        (with_program(["a"], "1-3"), "there is no relay 3"),
        ({"programs": [{"command": ["a"]}, {"command": ["b"], "relays": 1}]}, "relay 1 already"),
        (with_program(["a"], beamformer__scheme="steer"), "programs need a scheme with own state"),
    ],
)
def test_a_wrong_table_is_refused(keys, message):
    with pytest.raises(relaynet.InputError, match=message):
        scenario_for(**{"beamformer.scheme": "delta"} | keys)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("./absent", "there is no file .*/absent.$"),
        ("absent-from-the-path", "no absent-from-the-path on the PATH"),
        ("./relay --fast", "each argument as a word of its own"),
        ("./plain", "is not executable"),
        ("./headless", "Exec format error. A script needs a first line"),
        ("orphan", "names an installed interpreter"),
    ],
)
def test_a_program_that_cannot_be_started_is_refused_before_the_run(lab, name, message):
    for file, text in {"plain": "", "headless": "echo", "orphan": "#!/no/such/shell"}.items():
        (lab / file).write_text(text)
        (lab / file).chmod(0o644 if file == "plain" else 0o755)
    with pytest.raises(relaynet.InputError, match=rf"programs\[0\]: cannot start .*{message}"):
        run_program([name], out="run")
    assert not (lab / "run").exists()


@pytest.mark.parametrize("command", [["./relay"], ["sh", "relay.sh"]])
def test_check_finds_a_missing_program_or_script(lab, command):
    setting = f"programs=[{{command={command}}}]"
    assert f"there is no file {lab}/relay" in refusal_of("check", "storm", "--set", setting)
