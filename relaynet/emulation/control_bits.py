"""The note that a run or a study ends with if its control bits outweigh its data bits.

The *control bits* are those of the destination's broadcasts and of the relays' uplink.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from relaynet.actors.modulation import bits_per_symbol
from relaynet.actors.protocol.membership import RollSettings, beacon_frames
from relaynet.scenarios.keys import OWN_STATE_SCHEMES, Scenario

CONTROL_NOTE_OPENING = "Control bits outweigh data bits"
_ON_BEACONS = "Most of the control bits are beacons, which a longer membership.timeout makes rarer."
_ON_DELTA = (
    'With beamformer.scheme = "trim" or "delta", relays under the per-relay constraint need one '
    "broadcast bit a frame and no uplink, whatever fails."
)


class ControlLoad(NamedTuple):
    """The control bits of a run, or of one point of a study."""

    scenario: Scenario
    frames: range
    """The frames that the other fields are measured over."""
    broadcast_bits_per_frame: float
    uplink_bits_per_frame: float
    mean_active: float
    """The mean count of relays that transmit."""
    largest_broadcast_bits: int | None
    """None for a study that was stored without it."""

    @property
    def control_bits_per_frame(self) -> float:
        return self.broadcast_bits_per_frame + self.uplink_bits_per_frame

    @property
    def data_bits_per_frame(self) -> int:
        return self.scenario.frame.data * bits_per_symbol(self.scenario.frame.modulation)

    @property
    def ratio(self) -> float:
        """The control bits for each data bit."""
        return self.control_bits_per_frame / self.data_bits_per_frame

    @property
    def is_mostly_beacons(self) -> bool:
        """Whether most control bits are beacons, of which a longer timeout would save some.

        The uplink's bits include other notices. So the beacons are estimated, as one bit from each
        active relay in each frame in which beacons are due.
        """
        roll = RollSettings(self.scenario.membership.timeout, 0, False, False)
        due = beacon_frames(roll, self.frames)
        if not any(due):  # No timeout spares the beacons of frame 0.
            return False
        beacons = min(self.mean_active * len(due) / len(self.frames), self.uplink_bits_per_frame)
        return beacons > self.control_bits_per_frame / 2


def run_notes(load: ControlLoad) -> list[str]:
    """Returns the note on a run's control bits, or no note if they do not outweigh its data."""
    if load.ratio <= 1:
        return []
    return [f"{CONTROL_NOTE_OPENING}. {_facts(load, 'A frame')} {_advice(load)}"]


def study_notes(loads: Mapping[str, ControlLoad], scenarios: Sequence[Scenario]) -> list[str]:
    """Returns one note on all the points whose control bits outweigh their data, or no note.

    Args:
        loads: The load of each point that has one, by the words that name the point in the note.
        scenarios: The scenarios of all points. If one has own state, the note gives no advice.
    """
    heavy = {name: load for name, load in loads.items() if load.ratio > 1}
    if not heavy:
        return []
    name, worst = max(heavy.items(), key=lambda item: item[1].ratio)
    if len(scenarios) == 1:
        return run_notes(worst)
    where = f"At the worst point ({name})" if len(heavy) > 1 else f"At that point ({name})"
    note = f"{CONTROL_NOTE_OPENING} at {len(heavy):,} of {len(scenarios):,} points. "
    note += _facts(worst, f"{where}, a frame")
    if any(scenario.beamformer.scheme in OWN_STATE_SCHEMES for scenario in scenarios):
        return [note]
    return [f"{note} {_advice(worst)}"]


def _facts(load: ControlLoad, subject: str) -> str:
    """Returns the sentences with the figures. `subject` opens the first, and ends in "frame"."""
    facts = (
        f"{subject} carries {_bits(load.data_bits_per_frame)} of data and on average "
        f"{load.control_bits_per_frame:,.1f} of control: {load.broadcast_bits_per_frame:,.1f} "
        f"broadcast and {load.uplink_bits_per_frame:,.1f} on the uplink."
    )
    if load.largest_broadcast_bits is None:
        return f"{facts} The size of the largest broadcast was not stored."
    return f"{facts} The largest broadcast had {_bits(load.largest_broadcast_bits)}."


def _advice(load: ControlLoad) -> str:
    return f"{_ON_BEACONS} {_ON_DELTA}" if load.is_mostly_beacons else _ON_DELTA


def _bits(count: int) -> str:
    return "1 bit" if count == 1 else f"{count:,} bits"
