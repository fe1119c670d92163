"""The note that a run or a study ends with if its relays sent more than the total power P̄."""

from relaynet.scenarios.keys import Scenario

MOST_POWER = 1.005
"""The largest share of P̄ that still counts as keeping to it. More would print as over 100%."""
POWER_NOTE_OPENING = "The relays exceeded their power limit"


def power_notes(scenario: Scenario, largest_power: float | None, where: str = "") -> list[str]:
    """Returns the note on the most power of any frame, or no note if that was within P̄.

    `where` names the points of a study that the note is about, as in " at row 3".
    """
    if not (largest_power or 0) > MOST_POWER:
        return []
    sent = f"in a frame they sent up to {largest_power:.0%} of the total power"
    if scenario.has_fixed_gain:
        return [
            f"With a fixed gain, the relays' power follows their first hops{where}: {sent}. The "
            "result `power` is the mean power that they really sent."
        ]
    if scenario.beamformer.constraint == "per-relay":
        return [
            f"More relays were active than at the start{where}, each with a power of its own: "
            f"{sent} of network.relays relays. The loss is still to S-SP with that total power."
        ]
    cause = (
        "Relays that miss or mishear the feedback, or that stick, no longer agree on their shares."
    )
    if scenario.beamformer.scheme in scenario.plugins and not scenario.has_faults:
        cause = "The scheme's values of |α|² must add up to 1 at most over the relays."
    return [
        f"{POWER_NOTE_OPENING}{where}: {sent}. {cause} The SNR may then be better than the limit "
        "would allow."
    ]
