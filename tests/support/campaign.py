"""Random scenarios with random faults, held to checkers that stand apart from the protocol.

`python -m tests.support.campaign 10000` runs that many. A failure prints its seed and its scenario.
With `delta` or `trim` after the number, that scheme is put through the same faults.

A scenario has a built-in `Scheme` or the best of four probes, up to 29 events of every kind, and up
to three cells, one of which may hang or die. The checkers:

- With perfect feedback, the power constraint holds in every frame, but for stuck relays, and all
  copies agree.
- With faulty feedback, power may be over for 10 frames in a row plus the delay, and copies apart
  for twice as long.
- After the last fault every running relay returns to the air, and the gap falls under 15%. After a
  relay has stuck or garbled, take/reject gets a new destination for that.
- `delta` and `trim` keep to their power and to one control bit in every frame, and their gaps fall
  under 1%. For `trim` that holds where the optimum is over 6 dB. Under that, a lone relay has to
  scale its tones, and turns itself down too far, with no faults too.

Of the first 100,000 seeds, eight do not recover. Seeds 7309, 8998 and 12046 have a noise gain over
50, and 29702, 47011, 64135 and 89206 delayed feedback: these stall with no faults too. In 67794
take/reject's destination restarts while a take is on its way.
"""

import functools
import sys

import numpy as np

from relaynet.actors.links.link import Silence
from relaynet.actors.physics.states import STUCK, RelayStates
from relaynet.actors.relay.node import Relays
from relaynet.emulation.supervisor import Frames, happenings
from relaynet.errors import RunError
from relaynet.messages.base import unpack
from relaynet.messages.records import Event
from relaynet.scenarios.keys import OWN_STATE_SCHEMES, PAPER_SCHEMES, SHARED_STATE_SCHEMES
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.writing import commented_toml
from tests.support.helpers import BEST_OF_FOUR, events, scenario_for
from tests.support.in_cells import InCells

FAULT_FRAMES = 60
RECOVERY_FRAMES = 1500
RECOVERED_GAP, RECOVERED_GAP_OF_OWN_STATE = 0.15, 0.01
LEAST_SNR_DB_OF_TRIM = 6
LONGEST_EXCESS_FRAMES = 10
ACTIONS = [
    *("leave", "join", "join", "kill", "hang", "resume", "resume"),
    *("disconnect", "reconnect", "stick", "garble"),
]


def random_events(random, founders, max_relays, frames):
    """Possible ones, for one relay or two. Those that stick or garble are resumed in the end."""
    states, planned = RelayStates(founders, max_relays), []
    for frame in sorted(random.integers(frames - 1, size=random.integers(1, 30)).tolist()):
        action = ACTIONS[random.integers(len(ACTIONS))]
        relays = sorted(set(random.integers(max_relays, size=random.choice([1, 1, 2])).tolist()))
        if random.random() < 0.05:
            planned.append((frame, "restart-destination", None))
        elif not any(states.refusal(action, relay) for relay in relays):
            planned.append((frame, action, relays))
            for relay in relays:
                states.apply(Event(frame=frame, action=action, relay=relay))
    return events(*planned, *((frames - 1, "resume", i) for i in states.impaired - states.leaving))


def random_scenario(seed, own_state_scheme=None):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    max_relays = pick(1, 2, 3, 3, 4, 5)
    relays = int(random.integers(1, max_relays + 1))
    constraint = pick("sum", "sum", "per-relay")
    flip, loss = pick((0, 0), (0, 0), (0.01, 0.01), (0.02, 0), (0, 0.03))
    scheme = pick(*SHARED_STATE_SCHEMES, *SHARED_STATE_SCHEMES, BEST_OF_FOUR)
    perturbs = scheme in PAPER_SCHEMES
    planned = random_events(random, relays, max_relays, FAULT_FRAMES)
    if scheme == "take-reject" and any(e["action"] in ("stick", "garble") for e in planned):
        # A γ that such a relay made by luck would bar every later take.
        planned += events((FAULT_FRAMES, "restart-destination", None))
    sets = ["dft", "dft", "hadamard", "identity", "random"] + ["private"] * (constraint != "sum")
    beamformer = {
        "scheme": scheme,
        "objective": pick("snr", "power"),
        "constraint": constraint,
        "step": "auto" if scheme == "steer" else pick(0.1, "auto"),
        "perturbations": pick(*sets) if perturbs else "dft",
    }
    pilots = 2 if perturbs else 4
    if own_state_scheme:
        objective = "snr" if own_state_scheme == "trim" else beamformer["objective"]
        beamformer = {"scheme": own_state_scheme, "objective": objective}
        pilots = 3 if perturbs else 10
    return scenario_for(
        seed=seed,
        frames=FAULT_FRAMES + RECOVERY_FRAMES,
        events=planned,
        network={"relays": relays, "max_relays": max_relays},
        beamformer=beamformer,
        frame={"estimation": "ideal", "pilots": pilots, "data": 2},
        feedback={
            "flip": flip,
            "loss": loss,
            "delay": pick(0, 0, 1, 3),
            # The bare protocol promises nothing when feedback is faulty.
            "resync": bool(flip or loss) or pick(True, False),
        },
        membership={"birth": pick("restart", "catch-up"), "timeout": pick(1, 4, 8)},
        cluster={"relays_per_actor": pick(1, 2, 5)},
        record={"audit": False},
    )


def random_silence(seed):
    """In half the runs that have it, the second cell hangs for a while or dies."""
    random = np.random.default_rng([seed, 1])
    start, end = sorted(random.choice(FAULT_FRAMES - 1, 2, replace=False) + 1)
    silence = [Silence.LATE, Silence.CLOSED][random.integers(2)]
    return {range(start, end): silence} if random.random() < 0.5 else None


def has_own_state(scenario):
    return scenario.beamformer.scheme in OWN_STATE_SCHEMES


class WatchedSetups(NodeSetups):
    """Notes each transmitting relay's copies of the weight vector."""

    def __init__(self, scenario):
        super().__init__(scenario)
        self.copies = {}

    def node_class(self, role):
        copies = self.copies

        class Watched(Relays):
            def step(self, message):
                output = super().step(message)
                for control in self._controls.reached:
                    if control.relays[0] not in output.silent:
                        held = [beam.weights for beam in control._decoder.beams()]
                        copies.setdefault(message.frame, []).extend(held)
                return output

        has_copies = role == "relay" and not has_own_state(self.scenario)
        return Watched if has_copies else super().node_class(role)


def within_power(record, scenario, stuck):
    """A stuck relay keeps its power when the others are told to share all of it."""
    sizes = np.abs(unpack(record.weights))
    if scenario.beamformer.scheme == "trim":
        return bool(sizes.max() < 1 + 1e-9)
    if scenario.beamformer.constraint == "per-relay":
        return bool(np.all((sizes == 0) | (abs(sizes - 1) < 1e-9)))
    return record.sum_power - (sizes[list(stuck)] ** 2).sum() <= 1 + 1e-9


def copies_agree(copies, scenario):
    if scenario.beamformer.constraint == "per-relay":
        return True
    return all(np.allclose(copy, copies[0], rtol=0, atol=1e-12) for copy in copies)


def has_recovered(record, scenario, states):
    if record.active != len(states.reachable()):
        return False
    if scenario.beamformer.scheme == "trim" and record.optimum_snr_db < LEAST_SNR_DB_OF_TRIM:
        return True
    full_power = scenario.beamformer.constraint == "per-relay" or abs(record.sum_power - 1) < 1e-9
    limit = RECOVERED_GAP_OF_OWN_STATE if has_own_state(scenario) else RECOVERED_GAP
    return not record.active or states.impaired or (full_power and record.gap < limit)


def frames_and_states(setups, silences):
    scenario = setups.scenario
    engine = InCells(setups, 1 + scenario.seed % 3, scenario.seed, silences)
    states = RelayStates(scenario.network.relays, scenario.max_relays)
    for happening in happenings(setups, 0.002, engine):
        if isinstance(happening, Event):
            states.apply(happening)
        for record in happening.records if isinstance(happening, Frames) else ():
            states.end_frame()
            yield record, states


def find_violation(scenario, silences=None):
    """With perfect feedback no frame may be wrong. With faulty feedback none may stay wrong."""
    setups = WatchedSetups(scenario)
    faulty = scenario.feedback.is_faulty and not has_own_state(scenario)
    allowed = LONGEST_EXCESS_FRAMES + scenario.feedback.delay if faulty else 0
    settled = FAULT_FRAMES + scenario.membership.timeout + 2 * (1 + scenario.feedback.delay)
    over_power = apart = 0
    for record, states in frames_and_states(setups, silences):
        over_power = 0 if within_power(record, scenario, states.having(STUCK)) else over_power + 1
        apart = 0 if copies_agree(setups.copies.pop(record.frame, []), scenario) else apart + 1
        if over_power > allowed:
            return f"the power constraint is broken in frame {record.frame}"
        if has_own_state(scenario) and (record.broadcast_bits, record.uplink_bits) != (1, 0):
            return f"frame {record.frame} has other control bits than one broadcast bit"
        if apart > 2 * allowed:
            return f"the relays' copies disagree in frame {record.frame}"
        if record.frame > settled and not apart and has_recovered(record, scenario, states):
            return None
    survivors = len(states.reachable())
    return f"no recovery: {record.active} of {survivors} relays on the air, gap {record.gap:.3f}"


def check(seed, own_state_scheme=None):
    """None, or a report that is enough to repeat the failure."""
    scenario, silences = random_scenario(seed, own_state_scheme), random_silence(seed)
    try:
        violation = find_violation(scenario, silences)
    except RunError as error:
        violation = str(error)
    return violation and commented_toml(scenario, f"Seed {seed}, cell 1 {silences}: {violation}")


if __name__ == "__main__":
    from concurrent.futures import ProcessPoolExecutor

    count, failed = int(sys.argv[1]), 0
    check_seed = functools.partial(check, own_state_scheme=next(iter(sys.argv[2:]), None))
    with ProcessPoolExecutor() as pool:
        for report in filter(None, pool.map(check_seed, range(count), chunksize=50)):
            print(report, flush=True)
            failed += 1
    print(f"{count - failed} of {count} schedules passed")
    sys.exit(bool(failed))
