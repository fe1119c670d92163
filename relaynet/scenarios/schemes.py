"""A scenario's public settings, and the checks that its scheme can work with its other keys."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from relaynet.actors.destination.estimators import BUILT_IN as ESTIMATORS
from relaynet.actors.plugins import FAILURES, BadResultError, PluginModules, describe, resolve
from relaynet.actors.protocol.per_relay import PerRelayScheme
from relaynet.actors.protocol.scheme import Scheme
from relaynet.actors.relay.decoders import MOST_BITS
from relaynet.actors.schemes import AnyScheme, built_in, load_scheme
from relaynet.errors import InputError, RunError, warn
from relaynet.messages.setups import PublicSettings
from relaynet.scenarios.domains import PLUGIN
from relaynet.scenarios.keys import SCHEMES, Beamformer, Scenario
from relaynet.scenarios.powers import powers_of
from relaynet.scenarios.validation import refusal

_SCHEME_KEYS = ("step", "perturbations", "perturbation_seed", "forgetting")
"""The keys of [beamformer] that only some schemes use."""


def public_settings(scenario: Scenario) -> PublicSettings:
    """Returns the part of a scenario that every node may know."""
    beamformer, feedback = scenario.beamformer, scenario.feedback
    return PublicSettings(
        relays=scenario.network.relays,
        max_relays=scenario.max_relays,
        relay_power=powers_of(scenario).amplifier.power,
        scheme=scenario.or_plugin(beamformer.scheme),
        constraint=beamformer.constraint,
        step=scenario.or_plugin(beamformer.step),
        perturbations=scenario.or_plugin(beamformer.perturbations),
        perturbation_seed=beamformer.perturbation_seed,
        pilots=scenario.frame.pilots,
        data=scenario.frame.data,
        flip=feedback.flip,
        loss=feedback.loss,
        delay=feedback.delay,
        resync=feedback.resync,
        timeout_frames=scenario.membership.timeout,
        parameters=beamformer.parameters,
    )


def check_built_in_scheme(scenario: Scenario, place: str) -> None:
    """Raises InputError if a built-in scheme cannot work with the rest of the scenario.

    This check runs none of the user's code, so it leaves a plug-in scheme to `check_own_scheme`.
    """
    if (name := scenario.beamformer.scheme) in SCHEMES:
        scheme, settings = built_in(name), public_settings(scenario)
        _check(scheme, scheme.refusal(settings), scenario, place)


def check_own_scheme(scenario: Scenario) -> AnyScheme | None:
    """Loads, checks and returns the scenario's plug-in scheme, or returns None if it has none.

    This runs the user's code. The scenario should come from `with_own_parameters`, since the scheme
    may read its parameters.

    Raises:
        InputError: The scheme is malformed, or cannot work with the rest of the scenario.
        RunError: The scheme's code raised an exception.
    """
    if (plugin := scenario.plugins.get(name := scenario.beamformer.scheme)) is None:
        return None
    settings = public_settings(scenario)
    with loading_plugin(name):
        own_class: Any = resolve(plugin, {})
        if inspect.isfunction(inspect.getattr_static(own_class, "refusal", None)):
            raise BadResultError("`refusal` must be a @classmethod")
        if reason := getattr(own_class, "refusal", Scheme.refusal)(settings):
            raise BadResultError(reason)
        scheme = load_scheme(settings)
    _check(scheme, None, scenario, name)
    return scheme


@contextmanager
def loading_plugin(name: str, kind: str = "scheme") -> Iterator[None]:
    """Lets the block load the user's class `name`, and turns what goes wrong into our errors."""
    try:
        with PluginModules():
            yield
    except BadResultError as error:
        raise InputError(f"{name}: {error}") from None
    except FAILURES as error:
        raise RunError(describe(error, f"the {kind} {name}")) from None


def _check(
    scheme: AnyScheme | type[AnyScheme], reason: str | None, scenario: Scenario, place: str
) -> None:
    """Refuses a scenario that the scheme cannot work with, and warns of keys that it ignores.

    `reason` is the scheme's own reason to refuse the scenario, if it gave one.
    """
    if problems := [reason] if reason else list(_problems(scheme, scenario)):
        raise refusal(place, problems)
    for key in _SCHEME_KEYS:
        is_set = getattr(scenario.beamformer, key) != Beamformer.model_fields[key].default
        if is_set and key not in scheme.keys:
            warn(f"beamformer.{key} has no effect with the scheme {scenario.beamformer.scheme}")
    if scenario.frame.channel_estimate and scheme.estimator is None:
        warn(f"frame.channel_estimate has no effect with the scheme {scenario.beamformer.scheme}")


def _problems(scheme: AnyScheme | type[AnyScheme], scenario: Scenario) -> Iterator[str]:
    """Yields a message for each key of the scenario that the scheme cannot work with."""
    beamformer, frame = scenario.beamformer, scenario.frame
    estimates_snr = frame.estimation == "pilots" and beamformer.objective == "snr"
    kind = scheme if isinstance(scheme, type) else type(scheme)
    if scenario.programs and not issubclass(kind, PerRelayScheme):
        yield (
            f'beamformer.scheme = "{beamformer.scheme}" has shared state, and programs need a '
            'scheme with own state: "delta", "trim" or a PerRelayScheme'
        )
    per_interval = 2 if estimates_snr else 1
    if frame.pilots < (least := per_interval * scheme.pilot_intervals):
        need = "an SNR estimate needs two pilots" if estimates_snr else "there must be a pilot"
        yield (
            f"frame.pilots = {frame.pilots}: {need} in each interval, so {beamformer.scheme} "
            f"needs at least {least}"
        )
    if scenario.has_limited_optimum and beamformer.objective != "snr":
        yield (
            f'beamformer.objective = "{beamformer.objective}": {beamformer.scheme} gives up signal '
            'power for a better SNR, so it needs "snr". For the most power, use the scheme delta.'
        )
    if scheme.estimator not in (*ESTIMATORS, None):
        yield f"estimator = {scheme.estimator!r}: must be one of {', '.join(ESTIMATORS)}, or None"
    if PLUGIN.fullmatch(frame.channel_estimate or "") and frame.pilots % scheme.pilot_intervals:
        yield (
            f"frame.pilots = {frame.pilots}: must be a multiple of {scheme.pilot_intervals}, since "
            "a plug-in estimator is promised equal intervals"
        )
    feedback = scenario.feedback
    is_coded = feedback.resync and not isinstance(scheme, PerRelayScheme)
    if is_coded and feedback.is_faulty and scheme.feedback_bits > MOST_BITS:
        yield (
            f"feedback_bits = {scheme.feedback_bits}: against flips and losses a relay tries every "
            f"value, so there may be {MOST_BITS} at most. Or set feedback.resync = false."
        )
    if beamformer.perturbations == "private" and beamformer.constraint == "sum":
        yield (
            'beamformer.perturbations = "private": needs beamformer.constraint = "per-relay". '
            "Under the sum constraint a relay must know all perturbations to normalise."
        )
