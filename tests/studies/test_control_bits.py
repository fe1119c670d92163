"""The note of a run or a study whose control bits outweigh its data bits."""

import json

import pytest

import relaynet
from relaynet.emulation.control_bits import ControlLoad, run_notes, study_notes
from tests.support.helpers import SELECTION, dotted, events, ideal, scenario_for, sets, tally_of
from tests.support.in_process import invoke, studies_in_process, study_in_process

DELTA, TIMEOUT = 'beamformer.scheme = "trim" or "delta"', "membership.timeout"


def load_of(broadcast=1.0, uplink=0.0, active=3.0, largest=1, frames=range(80), **keys):
    return ControlLoad(scenario_for(**keys), frames, broadcast, uplink, active, largest)


@pytest.mark.parametrize(("modulation", "data_bits"), [("bpsk", 40), ("16qam", 160)])
def test_the_note_comes_once_broadcast_and_uplink_exceed_the_data(modulation, data_bits):
    assert not run_notes(load_of(data_bits - 1, 1, frame__modulation=modulation))
    assert run_notes(load_of(data_bits - 1, 1.1, frame__modulation=modulation))


@pytest.mark.parametrize(
    ("keys", "is_named"),
    [
        ({"uplink": 64, "active": 256}, True),
        ({"uplink": 64, "active": 256, "broadcast": 65}, False),
        ({"uplink": 64, "active": 16}, False),
        ({"uplink": 64, "active": 256, "frames": range(4)}, False),
    ],
    ids=["beacons", "broadcasts", "notices", "only-frame-0"],
)
def test_the_timeout_is_named_only_where_a_longer_one_would_help(keys, is_named):
    (note,) = run_notes(load_of(**keys))
    assert (TIMEOUT in note, DELTA in note) == (is_named, True)


def test_a_study_that_has_delta_gets_the_facts_without_the_advice():
    load = load_of(uplink=64, active=256, largest=None)
    beamformer = load.scenario.beamformer.model_copy(update={"scheme": "delta"})
    delta = load.scenario.model_copy(update={"beamformer": beamformer})
    assert study_notes({"row 1": load}, [load.scenario, delta]) == [
        "Control bits outweigh data bits at 1 of 2 points. At that point (row 1), a frame carries "
        "40 bits of data and on average 65.0 of control: 1.0 broadcast and 64.0 on the uplink. "
        "The size of the largest broadcast was not stored."
    ]


def test_a_short_run_with_one_snapshot_warns_in_python_and_prints_the_note(tmp_path):
    keys = {"frames": 4, "network__max_relays": 16, "membership__birth": "catch-up"}
    keys["events"] = events((1, "join", 3))
    with pytest.warns(relaynet.InputWarning, match="outweigh") as caught:
        run = relaynet.run({}, overrides=dotted(keys), engine="local")
    (note,) = run.summary["notes"]
    too_short, *others = (str(warning.message) for warning in caught)
    assert too_short.startswith("frames = 4 ends before")
    assert others == [note]
    assert run.summary["largest_broadcast_bits"] == 1 + 17 * 16 + 23
    assert all(words in note for words in ("40 bits of data", "had 296 bits", DELTA))
    assert note in invoke("replay", run.folder, "--out", tmp_path).stdout


def test_a_study_has_one_note_with_the_count_of_its_points_and_the_worst():
    sweep = {"frame.data": [2, 1, 40], "beamformer.scheme": ["plus-minus", "optimal"]}
    keys = dotted(ideal(frames=4, study__trials=2, membership__timeout=2))
    with pytest.warns(relaynet.InputWarning, match="outweigh"):
        (note,) = study_in_process({"sweep": sweep}, overrides=keys).summary["notes"]
    assert note.startswith(
        "Control bits outweigh data bits at 2 of 6 points. At the worst point (row 3: frame.data = "
        "1, beamformer.scheme = plus-minus), a frame carries 1 bit of data and on average 4.0 of"
    )
    assert all(words in note for words in ("had 1 bit.", TIMEOUT, DELTA))


def test_a_scaling_study_has_one_note_for_all_relay_counts(tmp_path, monkeypatch):
    monkeypatch.setattr("relaynet.display.plots.files.draw_scaling", lambda folder: None)
    keys = ideal(frames=2, study__trials=2, frame__data=4)
    keys["membership__timeout"] = 2
    flags = ["--relays", "3,11", "--out", tmp_path, "--engine", "local", "--json"]
    with studies_in_process():
        on_pilots, note = json.loads(invoke("scale", *flags, *sets(**keys)).stdout)["notes"]
    assert "at 1 of 2 points. At that point (11 relays)" in note
    assert on_pilots.startswith("On real pilots, the paper's schemes stall")


@pytest.mark.parametrize(
    "keys",
    [
        ideal(),
        {"events": events((3, "leave", 0))},
        {"beamformer__scheme": SELECTION},
        {"study__engine": "nodes"},
    ],
    ids=["lanes", "kernel", "tile loop", "nodes"],
)
def test_control_bits_can_have_a_warmup_of_their_own(keys):
    both, early, late = (
        tally_of(2, frames=14, **keys, **more).link()
        for more in ({"study__warmup": 9, "study__control_warmup": 0}, {}, {"study__warmup": 9})
    )
    assert early["uplink_bits_per_frame"] != late["uplink_bits_per_frame"]
    assert both == {name: (early if "bits" in name else late)[name] for name in both}
