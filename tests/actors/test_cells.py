"""Packing and placement change no bit, and a cell that fails costs its own relays alone."""

import math

import numpy as np
import pytest

import relaynet
from relaynet.actors.links.link import Silence
from relaynet.actors.medium.cell import Cell
from relaynet.actors.medium.sums import combined, partial_sum, total
from relaynet.actors.relay.node import Relays
from relaynet.emulation.recording import RunOptions
from relaynet.emulation.stepping import stepping
from relaynet.emulation.supervisor import emulate
from relaynet.messages.base import unpack, unpack_indices
from relaynet.progress import Stop
from relaynet.scenarios.keys import MAX_RELAYS
from relaynet.scenarios.node_setups import NodeSetups
from tests.support.helpers import (
    BEST_OF_FOUR,
    DISC,
    RADIO,
    TAKING_TURNS,
    events,
    ignore,
    same_frames,
    scenario_for,
)
from tests.support.in_cells import InCells

ROUGH = {
    "frames": 70,
    "network": {"relays": 19, "max_relays": 23},
    "membership": {"birth": "catch-up"},
    "churn": {"birth": 0.02, "departure": 0.004, "crash": 0.004},
    "events": events(
        *((3, "hang", 4), (20, "resume", 4), (45, "restart-destination", None)),
        *((5, "block", "30%"), (25, "deafen", "6-7"), (40, "resume", 6), (60, "unblock", "50%")),
    ),
    "record": {"every": 3},
}
FAULTY = {"flip": 0.02, "loss": 0.03, "delay": 1}
WALKING = """
import numpy as np

class Walking:
    def __init__(self, layout):
        self.streams = [layout.random(relay) for relay in range(len(layout.distances))]
        self.values = np.ones((2, len(self.streams)), dtype=complex)

    def coefficients(self, frame):
        self.values += 0.1 * np.array([s.standard_normal(4).view(complex) for s in self.streams]).T
        return self.values
"""


@pytest.mark.parametrize("seed", range(20))
def test_a_sum_is_accurate_and_the_same_however_it_is_split(seed):
    random = np.random.default_rng(seed)
    scales = 10.0 ** random.uniform(-60, 60, 30) * 10.0 ** random.uniform(-20, 0, (200, 30))
    terms = random.standard_normal(scales.shape) * scales * (random.random(scales.shape) < 0.7)
    whole = total(partial_sum(terms.copy()))
    parts = np.split(random.permutation(terms), np.sort(random.integers(200, size=40)))
    assert np.array_equal(total(combined([partial_sum(part) for part in parts])), whole)
    exact = [math.fsum(column) for column in terms.T]
    assert (np.abs(whole - exact) <= 200 * 2.0**-39 * np.abs(terms).max(axis=0)).all()


@pytest.mark.parametrize("odd_columns", [0, 1, 4, 20])
@pytest.mark.parametrize(
    ("scale", "late_term"), [(0, 0), (0, -1), (1e-9, 0), (1e-9, 1), (1, 2**20), (1, -1e30)]
)
def test_a_long_table_has_the_sums_of_its_short_parts(odd_columns, scale, late_term):
    terms = np.random.default_rng(2).standard_normal((1000, 20))
    terms[:, :odd_columns] *= scale
    terms[900, :odd_columns] = late_term
    in_parts = combined([partial_sum(part) for part in np.split(terms.copy(), 100)])
    whole = partial_sum(terms)
    assert whole.places == in_parts.places
    assert np.array_equal(np.frombuffer(whole.digits), np.frombuffer(in_parts.digits))


@pytest.mark.parametrize("rows", [2, 1000])
@pytest.mark.parametrize("term", [np.inf, -np.inf, np.nan])
def test_a_signal_that_is_not_finite_is_never_summed_into_a_number(term, rows):
    terms = np.ones((rows, 8))
    terms[-1, 3] = term
    with pytest.raises(OverflowError, match="not finite"):
        partial_sum(terms)


def test_the_largest_digits_of_the_most_relays_add_up_exactly():
    terms = 2.0**20 - np.random.default_rng(1).random((MAX_RELAYS, 1))
    whole, parts = total(partial_sum(terms.copy())), np.split(terms.copy(), 100)
    assert whole == total(combined([partial_sum(part) for part in parts])) == math.fsum(terms[:, 0])


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"feedback": FAULTY},
        {"feedback": FAULTY | {"resync": False}, "beamformer__scheme": "take-reject"},
        {"feedback": FAULTY, "beamformer__scheme": "steer"},
        {"feedback": FAULTY, "beamformer": {"scheme": "steer", "constraint": "per-relay"}},
        {"feedback": FAULTY, "beamformer__constraint": "per-relay"},
        {"beamformer": {"constraint": "per-relay", "perturbations": "private"}},
        {"beamformer__scheme": BEST_OF_FOUR, "membership__birth": "restart"},
        {"feedback": FAULTY, "beamformer": TAKING_TURNS, "radio": RADIO},
        {"feedback": FAULTY, "beamformer__scheme": "trim", "geometry": DISC},
        {"channel__model": "jakes", "frame__estimation": "ideal"},
        {"geometry": DISC, "radio__gain": "fixed", "network__source_snr_db": 30},
        {"network__distances": np.geomspace(1e-3, 1e6, 23), "frame": {"pilots": 4, "data": 1}},
        {"geometry": DISC, "radio": RADIO, "channel__model": "jakes", "frame__estimation": "ideal"},
        {"geometry": DISC, "radio": RADIO | {"frequency_offset": 0}, "beamformer__scheme": "steer"},
    ],
    ids=str,
)
def test_no_bit_depends_on_packing_or_placement(keys):
    def frames(packing, cells):
        setups = NodeSetups(scenario_for(ROUGH, **keys, cluster__relays_per_actor=packing))
        return list(emulate(setups, math.inf, InCells(setups, cells, seed=packing)))

    reference = frames(1, 1)
    assert len({record.active for record in reference}) > 2
    for packing, cells in ((1, 12), (5, 3), (23, 1)):
        assert frames(packing, cells) == reference


@pytest.mark.parametrize("beamformer", [{}, TAKING_TURNS], ids=["shared state", "own state"])
def test_a_station_is_told_only_what_its_own_relays_hear(beamformer):
    inputs = []

    class Listening(NodeSetups):
        def node_class(self, role):
            class Overheard(Relays):
                def step(self, message):
                    inputs.append(message)
                    return super().step(message)

            return Overheard if role == "relay" else super().node_class(role)

    keys = {"network__relays": 7, "cluster__relays_per_actor": 2, "frames": 12}
    keys |= {"feedback": {"flip": 0.3, "loss": 0.3, "resync": False}}
    setups = Listening(scenario_for(**keys, beamformer=beamformer, events=events((5, "kill", 2))))
    records, withheld = list(emulate(setups, math.inf, InCells(setups, 2))), set()
    for given in (given for given in inputs if given.frame):
        due, own = records[given.frame - 1].air.sent, set(unpack_indices(given.relays))
        wrong = {v.heard: set(unpack_indices(v.relays)) for v in given.mishearings}
        recorded = records[given.frame].air.mishearings
        here = {v.heard: own.intersection(unpack_indices(v.relays)) for v in recorded}
        assert wrong == {heard: relays for heard, relays in here.items() if relays}
        assert due not in wrong
        assert given.broadcast == (due if own.difference(*wrong.values()) else None)
        withheld.add(given.broadcast is None)
    assert withheld == {False, True}


def test_packed_relays_that_misheard_share_again_once_they_agree():
    counts = []

    class Counting(NodeSetups):
        def node_class(self, role):
            class Counted(Relays):
                def step(self, message):
                    output = super().step(message)
                    counts.append(len(self._controls.reached))
                    return output

            return Counted if role == "relay" else super().node_class(role)

    keys = {"network__relays": 200, "frames": 150}
    list(emulate(Counting(scenario_for(**keys, feedback={"flip": 0.01, "loss": 0.01}))))
    assert 1 < np.mean(counts[100:]) < 10


@pytest.mark.parametrize("silence", Silence)
def test_a_failed_cell_costs_its_own_relays_and_replays(tmp_path, silence):
    (tmp_path / "walking.py").write_text(WALKING)
    keys = {"network__relays": 12, "cluster__relays_per_actor": 2, "frames": 120}
    keys |= {"channel__model": f"{tmp_path}/walking.py:Walking", "feedback": FAULTY}
    setups, out = NodeSetups(scenario_for(**keys)), tmp_path / "run"
    engine = InCells(setups, 3, silences={range(30, 70): silence})
    out.mkdir()
    with stepping(setups, RunOptions(out), engine, ignore, Stop()) as stepper:
        stepper.step()

    own = {2 * s.number + i for s, cell in engine.placed.items() if cell == 1 for i in (0, 1)}
    story = [(30, "kill")] if silence is Silence.CLOSED else [(30, "hang"), (70, "resume")]
    run = relaynet.load(out)
    assert 0 < len(own) < 12
    assert {(e["frame"], e["action"], e["relay"]) for e in run.events} == {
        (*step, relay) for step in story for relay in own
    }
    assert run.frames["active"][-1] == 12 - len(own) * (silence is Silence.CLOSED)
    assert relaynet.audit(out).passed
    assert same_frames(out, relaynet.replay(out, out=tmp_path / "again", trust_plugins=True).folder)


def test_a_cell_gets_news_only_in_the_frames_in_which_a_relay_changes(monkeypatch):
    told, step = {}, Cell.step

    def overheard(self, message):
        if message.news:
            told[message.frame] = message.news
        return step(self, message)

    monkeypatch.setattr(Cell, "step", overheard)
    planned = events((5, "stick", 0), (9, "leave", 1), (20, "join", 1))
    list(emulate(NodeSetups(scenario_for(frames=30, events=planned))))
    assert list(told) == [0, 5, 9, 10, 20]
    assert (told[5].reached, told[9].switch_off, told[20].joins) == (None, (1,), ((1, 20),))
    assert unpack_indices(told[10].reached).tolist() == [0, 2]
    assert [list(news.impaired) for news in told.values()] == [[], [0], [0], [0], [0]]


def test_relays_cannot_change_the_samples_that_the_medium_reads_their_gains_from(monkeypatch):
    def overwrite(self, message):
        unpack(message.samples)[0] = 0

    monkeypatch.setattr(Relays, "step", overwrite)
    with pytest.raises(relaynet.RunError, match="read-only"):
        list(emulate(NodeSetups(scenario_for(frames=1))))
