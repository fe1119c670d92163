"""The powers of a scenario's source and relays. All other code takes them from here."""

from relaynet.messages.setups import Amplifier, Powers
from relaynet.scenarios.keys import Scenario


def nominal_snrs_db(scenario: Scenario) -> tuple[float, float]:
    """Returns the source's power and the relays' total power, in dB over their receivers' noise."""
    source_db, total_db = scenario.network.source_snr_db, scenario.network.snr_db
    return total_db if source_db is None else source_db, total_db


def total_power(scenario: Scenario) -> float:
    """Returns P̄, the relays' total power over the destination's noise power, as a ratio."""
    return 10 ** (nominal_snrs_db(scenario)[1] / 10)


def powers_of(scenario: Scenario) -> Powers:
    """Returns the powers in the form that the medium and the kernels take."""
    source_db, shares = nominal_snrs_db(scenario)[0], scenario.power_shares
    amplifier = Amplifier(total_power(scenario) / shares, scenario.has_fixed_gain)
    return Powers(10 ** (source_db / 10), amplifier, float(shares))
