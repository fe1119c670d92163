"""The public settings, and whether a scheme can work with the rest of its scenario."""

from collections.abc import Iterator, Mapping
from typing import Any

from actors.protocol.scheme import Scheme
from messages.setups import Plugin, PublicSettings
from relaynet.scenarios.keys import Scenario


def public_settings(scenario: Scenario, plugins: Mapping[str, Plugin]) -> PublicSettings:
    def or_plugin(value: Any) -> Any:
        return plugins.get(value, value)

    beamformer, feedback = scenario.beamformer, scenario.feedback
    shares = scenario.network.relays if beamformer.constraint == "per-relay" else 1
    return PublicSettings(
        relays=scenario.network.relays,
        max_relays=scenario.max_relays,
        relay_power=scenario.source_power / shares,
        scheme=or_plugin(beamformer.scheme),
        constraint=beamformer.constraint,
        step=or_plugin(beamformer.step),
        perturbations=or_plugin(beamformer.perturbations),
        perturbation_seed=beamformer.perturbation_seed,
        pilots=scenario.frame.pilots,
        data=scenario.frame.data,
        flip=feedback.flip,
        loss=feedback.loss,
        delay=feedback.delay,
        resync=feedback.resync,
        timeout_frames=scenario.membership.timeout,
    )


def scheme_problems(
    scheme: Scheme | type[Scheme], scenario: Scenario, settings: PublicSettings
) -> Iterator[str]:
    beamformer, frame = scenario.beamformer, scenario.frame
    estimates_snr = frame.estimation == "pilots" and beamformer.objective == "snr"
    if refusal := scheme.refusal(settings):
        yield f"{beamformer.scheme}: {refusal}"
    elif frame.pilots < (least := (1 + estimates_snr) * scheme.pilot_intervals):
        need = "an SNR estimate needs two pilots" if estimates_snr else "there must be a pilot"
        yield (
            f"frame.pilots = {frame.pilots}: {need} in each interval, so {beamformer.scheme} "
            f"needs at least {least}"
        )
    if beamformer.perturbations == "private" and beamformer.constraint == "sum":
        yield (
            'beamformer.perturbations = "private": needs beamformer.constraint = "per-relay". '
            "Under the sum constraint a relay must know all perturbations to normalise."
        )
