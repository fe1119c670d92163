"""The powers of a scenario's source and relays. All other code takes them from here."""

from relaynet.messages.setups import Amplifier, Powers
from relaynet.scenarios.keys import Scenario


def total_power(scenario: Scenario) -> float:
    """Returns P̄, the relays' total power over the destination's noise power, as a ratio."""
    return 10 ** (scenario.network.snr_db / 10)


def powers_of(scenario: Scenario) -> Powers:
    """Returns the powers in the form that the medium and the kernels take."""
    total, shares = total_power(scenario), scenario.power_shares
    return Powers(source=total, amplifier=Amplifier(total / shares), shares=float(shares))
