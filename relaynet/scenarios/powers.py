"""The powers of a scenario's source and relays. All other code takes them from here."""

import math
from typing import NamedTuple

from relaynet.actors.gain import received_power
from relaynet.actors.physics.cascade import cascade_of, power_of
from relaynet.messages.base import Reals
from relaynet.messages.setups import Amplifier, Constraint, Powers
from relaynet.scenarios.keys import SPEED_OF_LIGHT_M_S, Scenario

_THERMAL_NOISE_DBM_PER_HZ = -174


class HopBudget(NamedTuple):
    """The link budget of one hop that is `geometry.reference_distance` long."""

    sent_dbm: float
    loss_db: float
    noise_dbm: float

    @property
    def snr_db(self) -> float:
        return self.sent_dbm - self.loss_db - self.noise_dbm


def hop_budgets(scenario: Scenario) -> tuple[HopBudget, HopBudget]:
    """Returns the budgets of `[link]`: from the source, and from all first relays together."""
    link = scenario.link.model_dump()
    wavelengths = scenario.geometry.reference * link["carrier_hz"] / SPEED_OF_LIGHT_M_S
    loss_db = 20 * math.log10(4 * math.pi * wavelengths)
    thermal_dbm = _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(link["symbol_rate_hz"])
    total_dbm = link["relay_dbm"] + 10 * math.log10(scenario.network.relays)
    return (
        HopBudget(link["source_dbm"], loss_db, thermal_dbm + link["relay_noise_figure_db"]),
        HopBudget(total_dbm, loss_db, thermal_dbm + link["destination_noise_figure_db"]),
    )


def nominal_snrs_db(scenario: Scenario) -> tuple[float, float]:
    """Returns the source's power and the relays' total power, in dB over their receivers' noise.

    They are the mean SNRs of hops that are `geometry.reference_distance` long.
    """
    source_db, total_db = scenario.network.source_snr_db, scenario.network.snr_db
    if total_db is None:  # A link budget has taken its place.
        first, second = hop_budgets(scenario)
        return first.snr_db, second.snr_db
    return total_db if source_db is None else source_db, total_db


def total_power(scenario: Scenario) -> float:
    """Returns P̄, the relays' total power over the destination's noise power, as a ratio."""
    return 10 ** (nominal_snrs_db(scenario)[1] / 10)


def powers_of(scenario: Scenario) -> Powers:
    """Returns the powers in the form that the medium and the kernels take."""
    source_db, shares = nominal_snrs_db(scenario)[0], scenario.power_shares
    amplifier = Amplifier(total_power(scenario) / shares, scenario.has_fixed_gain)
    return Powers(10 ** (source_db / 10), amplifier, float(shares))


def unfaded_snr_db(scenario: Scenario, amplitudes: Reals, constraint: Constraint = "sum") -> float:
    """Returns the SNR of S-SP or EGC, for hops of these `amplitudes` with the axes (hop, relay)."""
    (h, g), powers = amplitudes + 0j, powers_of(scenario)
    cascade = cascade_of(h, g, powers, mean_received=received_power(powers, power_of(h)))
    if constraint == "sum":
        snr = cascade.ssp_terms(powers.shares).sum()
    else:
        snr = cascade.snr(cascade.design("snr", constraint))
    return 10 * math.log10(max(float(snr), 1e-300))
