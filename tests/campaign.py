"""Random scenarios with random faults, held to checkers that stand apart from the protocol.

`python -m tests.campaign 10000` runs that many. A failure prints its seed and its scenario.
"""

import sys

import numpy as np

from actors.medium.states import RelayStates
from actors.relay.node import Relays
from messages.base import unpack
from messages.records import Event
from relaynet.emulation.supervisor import emulate
from relaynet.scenarios.keys import PAPER_SCHEMES
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.writing import commented_toml
from tests.helpers import scenario_for
from tests.in_cells import InCells

FAULT_FRAMES = 60
RECOVERY_FRAMES = 1500
RECOVERED_GAP = 0.15
LONGEST_EXCESS_FRAMES = 10
ACTIONS = ["leave", "join", "join", "kill", "hang", "resume", "disconnect", "reconnect"]


def random_scenario(seed, scheme=None):
    """Another scheme gets the same faults as the paper's would, and four pilots."""
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    max_relays = pick(1, 2, 3, 3, 4, 5)
    relays = int(random.integers(1, max_relays + 1))
    constraint = pick("sum", "sum", "per-relay")
    flip, loss = pick((0, 0), (0, 0), (0.01, 0.01), (0.02, 0), (0, 0.03))
    states, schedule = RelayStates(relays, max_relays), []
    for frame in sorted(random.integers(FAULT_FRAMES, size=random.integers(1, 25)).tolist()):
        event = Event(frame=frame, action=pick(*ACTIONS), relay=random.integers(max_relays))
        if random.random() < 0.05:
            event = Event(frame=frame, action="restart-destination")
        if states.refusal(event.action, event.relay) is None:
            states.apply(event)
            schedule.append(event.model_dump(include={"frame", "action", "relay"}))
    sets = ["dft", "dft", "hadamard", "identity", "random"] + ["private"] * (constraint != "sum")
    scenario = scenario_for(
        seed=seed,
        frames=FAULT_FRAMES + RECOVERY_FRAMES,
        events=schedule,
        network={"relays": relays, "max_relays": max_relays},
        beamformer={
            "scheme": pick(*[scheme] * 2 if scheme else PAPER_SCHEMES),
            "objective": pick("snr", "power"),
            "constraint": constraint,
            "step": pick("auto" if scheme == "steer" else 0.1, "auto"),
            "perturbations": pick(*["dft"] * len(sets) if scheme else sets),
        },
        frame={"estimation": "ideal", "pilots": 4 if scheme else 2, "data": 2},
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
    survivors = [relay for relay in range(max_relays) if states.state(relay) == "running"]
    return scenario, len(survivors)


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

        return Watched if role == "relay" else super().node_class(role)


def within_power(record, scenario):
    sizes = np.abs(unpack(record.weights))
    if scenario.beamformer.constraint == "per-relay":
        return bool(np.all((sizes == 0) | (abs(sizes - 1) < 1e-9)))
    return record.sum_power <= 1 + 1e-9


def copies_agree(copies, scenario):
    if scenario.beamformer.constraint == "per-relay":
        return True
    return all(np.allclose(copy, copies[0], rtol=0, atol=1e-12) for copy in copies)


def has_recovered(record, scenario, survivors):
    if record.active != survivors:
        return False
    full_power = scenario.beamformer.constraint == "per-relay" or abs(record.sum_power - 1) < 1e-9
    return not survivors or (full_power and record.gap < RECOVERED_GAP)


def find_violation(scenario, survivors):
    """With perfect feedback no frame may be wrong. With faulty feedback none may stay wrong."""
    setups = WatchedSetups(scenario)
    faulty = scenario.feedback.flip or scenario.feedback.loss
    allowed = LONGEST_EXCESS_FRAMES + scenario.feedback.delay if faulty else 0
    settled = FAULT_FRAMES + scenario.membership.timeout + 2 * (1 + scenario.feedback.delay)
    over_power = apart = 0
    for record in emulate(setups, 0.002, InCells(setups, 1 + scenario.seed % 3, scenario.seed)):
        over_power = 0 if within_power(record, scenario) else over_power + 1
        apart = 0 if copies_agree(setups.copies.pop(record.frame, []), scenario) else apart + 1
        if over_power > allowed:
            return f"the power constraint is broken in frame {record.frame}"
        if apart > 2 * allowed:
            return f"the relays' copies disagree in frame {record.frame}"
        if record.frame > settled and not apart and has_recovered(record, scenario, survivors):
            return None
    return f"no recovery: {record.active} of {survivors} relays on the air, gap {record.gap:.3f}"


def check(seed, scheme=None):
    """None, or a report that is enough to repeat the failure."""
    scenario, survivors = random_scenario(seed, scheme)
    violation = find_violation(scenario, survivors)
    return violation and commented_toml(scenario, f"Seed {seed}: {violation}")


if __name__ == "__main__":
    from concurrent.futures import ProcessPoolExecutor

    count = int(sys.argv[1])
    with ProcessPoolExecutor() as pool:
        reports = [report for report in pool.map(check, range(count), chunksize=50) if report]
    print(*reports, f"{count - len(reports)} of {count} schedules passed", sep="\n")
    sys.exit(bool(reports))
