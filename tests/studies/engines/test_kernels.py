"""Every kernel against the nodes' own code, on the same channels, noise and data."""

import itertools

import numpy as np
import pytest
from scipy import stats

from relaynet.actors.medium.feedback import Downlink, FeedbackErrors
from relaynet.actors.medium.noise import Noise
from relaynet.actors.modulation import CONSTELLATIONS
from relaynet.actors.protocol.code import count_copies, outvoted
from relaynet.actors.source import Source
from relaynet.actors.streams import Purpose, keys_of
from relaynet.messages.base import pack, pack_indices
from relaynet.messages.frames import SourceOutput, group_mishearings
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.validation import dotted_keys
from relaynet.studies.engines.choice import (
    LANE_KERNEL,
    TILE_LOOP,
    TRIAL_KERNEL,
    ber_method,
    engine_for,
)
from relaynet.studies.engines.kernels.randomness import fill_labels, fill_noise
from tests.support import campaign, vectors
from tests.support.helpers import (
    DISC,
    RADIO,
    events,
    frames_of,
    ideal,
    outcomes_of,
    point_of,
    tally_of,
)

SCHEMES = ["plus-minus", "take-reject"]
COMBINATIONS = [
    {"beamformer__scheme": s, "beamformer__objective": o, "beamformer__constraint": c}
    for s, o, c in itertools.product(SCHEMES, ["snr", "power"], ["sum", "per-relay"])
]
JAKES = {"model": "jakes", "doppler": 0.01}
TRIAL = 5


def kernel_noise(key, frame, count):
    real, imaginary = np.empty((2, count), dtype=np.float32)
    fill_noise(key, frame, real, imaginary)
    return real + 1j * imaginary.astype(float)


def share_feedback_errors(monkeypatch, scenario):
    """Has the nodes mishear as the trial kernel does. Where it flips a bit, all copies flip."""
    setups = NodeSetups(scenario)
    copies = count_copies(setups.scheme())
    protocol = setups.protocol.model_copy(update={"flip": outvoted(copies, scenario.feedback.flip)})
    errors = FeedbackErrors(scenario.seed, protocol, 4, range(TRIAL, TRIAL + 1))

    def flipped(bits, flips):
        width = len(bits) // copies
        return bits and f"{int(bits[:width], 2) ^ flips:0{width}b}" * copies

    def arrive(self, frame, deaf):
        if (due := self._on_the_way.popleft()) is None:
            return None, ()
        versions = [
            None
            if flips < 0
            else due._replace(bit=flipped(due.bit, flips & 1), level=flipped(due.level, flips >> 1))
            for flips in errors.heard(frame, np.array([0]))[0]
        ]
        wrong = ((heard, pack_indices(i)) for i, heard in enumerate(versions) if heard != due)
        return due, group_mishearings(wrong)

    monkeypatch.setattr(Downlink, "arrive", arrive)


def compare(monkeypatch, method, **keys):
    """Returns the kernel's errors and the nodes' run, once their gaps are seen to agree."""
    keys = {"frames": 100, **({} if "link" in keys else {"network__snr_db": 12}), **keys}
    point = point_of(**keys)
    assert engine_for(point) == method
    scenario = point.scenario
    histories = []
    trials = range(TRIAL - 1, TRIAL + 1)
    gaps, errors, sums, snr_sums = outcomes_of(
        point, trials, lambda history, _: histories.append(history)
    )

    (key,), frame = (
        keys_of(scenario.seed, Purpose.KERNEL_NOISE, range(TRIAL, TRIAL + 1)),
        scenario.frame,
    )
    shape, points = (
        (scenario.max_relays + 1, frame.pilots + frame.data),
        CONSTELLATIONS[frame.modulation],
    )

    def send(self, message):
        labels = np.empty(frame.data, dtype=np.int64)
        fill_labels(key, message.frame, len(points), labels)
        symbols = pack(np.concatenate([np.ones(frame.pilots), points[labels]]))
        return SourceOutput(symbols=symbols, labels=labels.astype(np.uint8).tobytes())

    monkeypatch.setattr(Source, "step", send)

    def draw(self, number):
        rows = self.indices if self._purpose == Purpose.RELAY_NOISE else [-1]
        return kernel_noise(key, number, np.prod(shape)).reshape(shape)[rows]

    monkeypatch.setattr(Noise, "at", draw)
    if method == "trial kernel":
        share_feedback_errors(monkeypatch, scenario)
    run = frames_of(trial=TRIAL, **keys)
    assert gaps[:, 1] == pytest.approx(run["gap"], abs=1e-6)
    snr, ssp_snr = 10 ** (run["snr_db"] / 10), [record.ssp_snr for record in run["records"]]
    columns = [run["snr_db"] < point.scenario.target_snr_db, snr]
    columns += [run[name] for name in ("active", "broadcast_bits", "uplink_bits")]
    sent_power = [record.sent_power for record in run["records"]]
    columns += [np.log2(1 + snr), ssp_snr, sent_power]
    *summed, largest_broadcast_bits, largest_sent_power = sums[1].item()
    assert summed == pytest.approx(np.sum(columns, axis=1), rel=1e-5)
    assert largest_broadcast_bits == run["broadcast_bits"].max()
    assert largest_sent_power == pytest.approx(max(sent_power))
    assert snr_sums - outcomes_of(point, trials[:1]).snr_sums == pytest.approx(
        snr, rel=1e-3, abs=1e-6
    )
    if histories:
        on_nodes = point_of(**keys, study__engine="nodes")
        outcomes_of(on_nodes, trials[1:], lambda history, _: histories.append(history))
        _, compiled, wanted = histories
        assert (compiled.events, compiled.noticed.tolist()) == (
            wanted.events,
            wanted.noticed.tolist(),
        )
        assert compiled.snr_db == pytest.approx(wanted.snr_db, abs=1e-3)
    return errors[1], run


@pytest.mark.parametrize("step", [0.1, "auto"])
@pytest.mark.parametrize("keys", COMBINATIONS, ids=lambda keys: "-".join(keys.values()))
def test_idealised_static_trials_match_the_nodes(monkeypatch, keys, step):
    in_lanes = step == 0.1 and keys["beamformer__constraint"] == "sum"
    keys = ideal(**keys, beamformer__step=step, network__snr_db=3)
    errors, run = compare(monkeypatch, "lane kernel" if in_lanes else "trial kernel", **keys)
    assert errors == pytest.approx(
        40 * stats.norm.sf(np.sqrt(2 * 10 ** (run["snr_db"] / 10))).sum()
    )


@pytest.mark.parametrize(("relays", "method"), [(3, "lane kernel"), (11, "trial kernel")])
@pytest.mark.parametrize("perturbations", ["dft", "hadamard", "identity", "random"])
def test_every_set_and_forgetting_match_the_nodes(monkeypatch, relays, method, perturbations):
    beamformer = {
        "scheme": "take-reject",
        "forgetting": 0.97,
        "step": 0.2,
        "perturbations": perturbations,
    }
    keys = {"network__relays": relays, "channel__model": "rician", "frame__estimation": "ideal"}
    compare(monkeypatch, method, beamformer=beamformer, **keys)


@pytest.mark.parametrize("estimator", ["winner", "whole", "tracking"])
@pytest.mark.parametrize("keys", COMBINATIONS, ids=lambda keys: "-".join(keys.values()))
def test_symbol_level_trials_match_the_nodes_error_for_error(monkeypatch, keys, estimator):
    step = 0.3 if estimator == "winner" else "auto"
    keys = {**keys, "beamformer__step": step, "frame__channel_estimate": estimator}
    errors, run = compare(monkeypatch, "trial kernel", channel=JAKES, network__snr_db=6, **keys)
    assert errors == run["bit_errors"].sum() > 0


@pytest.mark.parametrize("modulation", CONSTELLATIONS)
@pytest.mark.parametrize(
    "keys",
    [
        {"channel": {"model": "jakes", "doppler": 0.3}, "frame__estimation": "ideal"},
        {"channel": vectors.CHANNEL, "frame__channel_estimate": "winner", "network__snr_db": 8},
        {"network__relays": 65, "frames": 12, "network__snr_db": 0},
    ],
    ids=["fast-ideal", "fixed", "too-many-to-track"],
)
def test_other_channels_and_modulations_match_the_nodes(monkeypatch, keys, modulation):
    errors, run = compare(monkeypatch, "trial kernel", frame__modulation=modulation, **keys)
    assert errors == run["bit_errors"].sum() > 0


@pytest.mark.parametrize("objective", ["snr", "power"])
@pytest.mark.parametrize("constraint", ["sum", "per-relay"])
@pytest.mark.parametrize(
    "frame",
    [
        {"estimation": "ideal"},
        {"modulation": "bpsk"},
        {"modulation": "qpsk", "pilots": 4},
        {"modulation": "16qam", "pilots": 15},
    ],
    ids=lambda frame: str(next(iter(frame.values()))),
)
def test_steering_matches_the_nodes_error_for_error(monkeypatch, objective, constraint, frame):
    beamformer = {"scheme": "steer", "objective": objective, "constraint": constraint}
    keys = {"channel": JAKES, "network__relays": 5, "network__snr_db": 6}
    errors, run = compare(monkeypatch, "trial kernel", beamformer=beamformer, frame=frame, **keys)
    assert errors == run["bit_errors"].sum() > 0


def eventful(seed):
    """A network in which all that can happen does, in quick succession.

    Two cases are left out, in which rounding decides a tie: the automatic step of a lone relay,
    and exact steering of a dead one under the per-relay constraint.
    """
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    scheme, constraint = pick("steer", *SCHEMES), pick("sum", "per-relay")
    estimations = ["pilots"] + ["ideal"] * ((scheme, constraint) != ("steer", "per-relay"))
    beamformer, frame = (
        {"scheme": scheme, "constraint": constraint},
        {"estimation": pick(*estimations)},
    )
    if scheme != "steer":
        beamformer |= {"step": pick(0.3, "auto"), "perturbations": pick("dft", "random")}
        if frame["estimation"] == "pilots":
            frame["channel_estimate"] = pick("winner", "whole", "tracking", "tracking")

    relays, steady = pick(1, 3, 4, 6), 2 * (beamformer.get("step") == "auto")
    founders = int(random.integers(1, relays + 1))
    planned = campaign.random_events(random, founders, relays, frames=100)
    for event in planned:
        event["relay"] = None if event["relay"] is None else np.add(event["relay"], steady)
    return {
        "seed": seed,
        "network": {"relays": steady + founders, "max_relays": steady + relays + pick(0, 2)},
        "beamformer": beamformer,
        "frame": frame,
        "channel": pick({}, JAKES),
        "membership": {"birth": pick("restart", "catch-up"), "timeout": pick(1, 3, 4, 8)},
        "feedback": {"resync": pick(True, False)},
        "churn": pick({}, {"birth": 0.1, "crash": 0.03, "departure": 0.02}),
        "events": planned + events((99, "kill", "0-1")) * bool(steady),
    }


@pytest.mark.parametrize("seed", range(60))
def test_events_and_churn_match_the_nodes(monkeypatch, seed):
    keys = eventful(seed)
    errors, run = compare(monkeypatch, "trial kernel", **keys)
    if ber_method(point_of(**keys)) == "counted":
        assert errors == run["bit_errors"].sum()


@pytest.mark.parametrize("seed", range(100, 140))
def test_places_and_radios_match_the_nodes(monkeypatch, seed):
    keys = eventful(seed) | {"geometry": DISC}
    keys["radio"] = {
        key: value for bit, (key, value) in enumerate(RADIO.items()) if seed >> bit & 1
    }
    if "phase_bits" in keys["radio"] and keys["frame"]["estimation"] == "ideal":
        # Probes that round to the same phases tie, and rounding then decides the automatic step.
        keys["beamformer"] |= {"step": 0.3} if "step" in keys["beamformer"] else {}
    if seed % 3 == 0:
        keys |= {"events": [], "churn": {}, "network": {"relays": 4}}
    errors, run = compare(monkeypatch, "trial kernel", **keys)
    if ber_method(point_of(**keys)) == "counted":
        assert errors == run["bit_errors"].sum()


@pytest.mark.parametrize("modulation", CONSTELLATIONS)
def test_the_exact_error_probability_is_the_mean_of_the_count(modulation):
    keys = {
        "frames": 20,
        "frame__modulation": modulation,
        "frame__data": 2000,
        "network__snr_db": 8,
    }
    exact, counted = (
        tally_of(4, "paper", study__engine=e, **keys).errors for e in ("auto", "nodes")
    )
    assert abs(counted - exact) < 4 * np.sqrt(exact)


def test_the_kernels_noise_is_white_circular_and_gaussian():
    first, second = keys_of(1, Purpose.KERNEL_NOISE, range(2))
    noise, later, other = (
        kernel_noise(k, f, 10**6) for k, f in ((first, 0), (first, 1), (second, 0))
    )
    assert stats.kstest(np.abs(noise) ** 2, "expon").pvalue > 0.01
    assert stats.kstest(np.angle(noise), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    assert np.mean(noise.real * np.sqrt(2) > 3.5) == pytest.approx(stats.norm.sf(3.5), rel=0.25)
    for partner in (noise.conj(), np.roll(noise, 1), later, other):
        assert abs(np.vdot(partner, noise)) / noise.size < 5e-3


@pytest.mark.parametrize(
    "kernel", [LANE_KERNEL, TRIAL_KERNEL, TILE_LOOP], ids=["lanes", "trials", "tiles"]
)
def test_each_kernel_says_of_every_key_what_it_can_do(kernel):
    assert set(kernel) == set(dotted_keys(Scenario))


def test_a_key_that_nobody_has_classified_sends_a_study_to_the_nodes(monkeypatch):
    for kernel in (LANE_KERNEL, TRIAL_KERNEL):
        monkeypatch.delitem(kernel, "radio.phase_bits")
    assert engine_for(point_of("paper")) == "nodes"
