"""A scenario's [link]: its checks, its defaults, and the budget of its hops."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from relaynet.actors.physics.geometry import hop_lengths
from relaynet.errors import warn
from relaynet.scenarios.domains import PLUGIN
from relaynet.scenarios.geometry import geometry_setup
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.powers import hop_budgets, unfaded_snr_db

_NEEDED = ("carrier_hz", "symbol_rate_hz", "source_dbm", "relay_dbm")
_DEFAULTS = {"relay_noise_figure_db": 0.0, "destination_noise_figure_db": 0.0}


def link_problems(scenario: Scenario) -> Iterator[str]:
    """Yields a message for each key that a link budget lacks, or that contradicts it."""
    if not scenario.has_link_budget:
        return
    if missing := [f"link.{key}" for key in _NEEDED if getattr(scenario.link, key) is None]:
        yield f"[link] also needs {', '.join(missing)}"
    if not scenario.has_geometry:
        yield "[link] needs the lengths of the hops: add [geometry], with the places in metres"
    for key in sorted({"snr_db", "source_snr_db"} & scenario.network.model_fields_set):
        yield f"network.{key} and [link] both say how strong the signals are. Remove one."
    if (speed := scenario.link.speed_m_s) is None:
        return
    if not _can_move(scenario):
        if "model" in scenario.channel.model_fields_set:
            warn(f'link.speed_m_s has no effect with channel.model = "{scenario.channel.model}"')
        else:
            yield f'link.speed_m_s = {speed:g}: needs channel.model = "jakes"'
    elif scenario.channel.doppler is not None:
        yield "channel.doppler and link.speed_m_s both say how fast the channel moves. Remove one."
    elif (scenario.doppler or 0) > 1:
        yield (
            f"link.speed_m_s = {speed:g}: gives a Doppler frequency of {scenario.doppler:.3g} "
            f"cycles in a frame of {scenario.frame_ms:.3g} ms, and the limit is 1"
        )


def _can_move(scenario: Scenario) -> bool:
    """Whether the channel model takes a Doppler frequency."""
    return scenario.channel.model == "jakes" or bool(PLUGIN.fullmatch(scenario.channel.model))


def with_link_filled(scenario: Scenario) -> Scenario:
    """Returns the scenario with its link budget's defaults, and without the keys that it replaces.

    So a stored scenario still follows its `[link]` when that is edited.
    """
    if not scenario.has_link_budget:
        return scenario
    keys: dict[str, Any] = _DEFAULTS | scenario.link.model_dump(exclude_none=True)
    if not _can_move(scenario):
        keys["speed_m_s"] = None
    link = scenario.link.model_copy(update=keys)
    filled: dict[str, Any] = {
        "link": link,
        "network": scenario.network.model_copy(update={"snr_db": None}),
    }
    if link.speed_m_s is not None:
        filled["channel"] = scenario.channel.model_copy(update={"doppler": None})
    return scenario.model_copy(update=filled)


def link_budget(scenario: Scenario) -> dict[str, Any] | None:
    """Returns the figures of a scenario's link budget, or None if it has no `[link]`.

    They are for the relays that run from frame 0, at their places in a run, without fading and
    shadowing. Each hop's figures are for its median length.
    """
    geometry, frame_ms = geometry_setup(scenario), scenario.frame_ms
    if geometry is None or frame_ms is None:
        return None
    (lengths,) = hop_lengths(geometry, scenario.max_relays, scenario.seed, range(1))
    lengths, hops = lengths[:, : scenario.network.relays], {}
    for name, own, budget in zip(("first", "second"), lengths, hop_budgets(scenario), strict=True):
        beyond_db = 10 * geometry.exponent * float(np.log10(np.median(own)))
        metres = own * geometry.reference_distance
        hops[f"{name}_hop"] = {
            "length_m": float(np.median(metres)),
            "shortest_m": float(metres.min()),
            "longest_m": float(metres.max()),
            "sent_dbm": budget.sent_dbm,
            "path_loss_db": budget.loss_db + beyond_db,
            "noise_dbm": budget.noise_dbm,
            "snr_db": budget.snr_db - beyond_db,
            "nominal_snr_db": budget.snr_db,
        }
    doppler = scenario.doppler or 0.0
    amplitudes = lengths ** (-geometry.exponent / 2)
    return hops | {
        "optimum_snr_db": unfaded_snr_db(scenario, amplitudes, scenario.beamformer.constraint),
        "frame_ms": frame_ms,
        "doppler": doppler,
        "doppler_hz": 1000 * doppler / frame_ms,
    }
