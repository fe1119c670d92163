"""The types that a plug-in meets, and a test for schemes.

A scheme is a subclass of `PerRelayScheme` if each relay keeps a state of its own, or of `Scheme` if
all nodes follow one shared state. Any other plug-in is a plain class with the methods of its
interface, and need not inherit. See docs/guides/schemes.md and docs/reference/plugins.md.

These words and symbols recur in the types' descriptions:

- α is the vector of the relays' complex weights, and ξ the compound channel that it gives from the
  source to the destination.
- The objective is what the destination maximises: the SNR as a ratio, or the received power. Powers
  are relative to the noise power N0 = 1.
- A probe is a vector of weights that the relays try on one interval of a frame's pilots.
- The roll is the set of relays that the destination believes active.
- A restart sets the weights back to their first values. A snapshot is a broadcast of the whole
  beam, for relays that have joined or lost track.
- A command is a level from 0 to 7 that the destination broadcasts beside its feedback.
- Idealised estimation is `frame.estimation = "ideal"`, where the destination is told exact values.
"""

from collections.abc import Mapping
from typing import Any

from relaynet.actors.destination.estimators import Estimate, Estimator, Reception
from relaynet.actors.physics.channels import ChannelModel, Layout
from relaynet.actors.protocol.beam import Beam
from relaynet.actors.protocol.parameters import Parameter
from relaynet.actors.protocol.per_relay import ArrayDecider, PerRelayScheme, ReceivedFrame, Relay
from relaynet.actors.protocol.scheme import Decider, Observation, Scheme
from relaynet.actors.schemes.perturbation.sets import PerturbationSet
from relaynet.actors.schemes.perturbation.steps import Outcome, StepRule, StepState
from relaynet.messages.setups import DestinationSetup, PublicSettings

__all__ = [
    "ArrayDecider",
    "Beam",
    "ChannelModel",
    "Decider",
    "DestinationSetup",
    "Estimate",
    "Estimator",
    "Layout",
    "Observation",
    "Outcome",
    "Parameter",
    "PerRelayScheme",
    "PerturbationSet",
    "PublicSettings",
    "ReceivedFrame",
    "Reception",
    "Relay",
    "Scheme",
    "StepRule",
    "StepState",
    "check_scheme",
]


def check_scheme(scheme: type | str, *, overrides: Mapping[str, Any] | None = None) -> None:
    """Raises an error with the reason if a scheme breaks a rule of its interface.

    It makes a few short, audited runs of four relays in this process: calm, idealised, with
    failures, and with bad feedback. It leaves out any run that the scheme refuses. It does not
    judge how well the scheme converges.

    Args:
        scheme: A subclass of `PerRelayScheme` or of `Scheme`, or a text "file.py:Class".
        overrides: Dotted keys to set in every run, such as `{"frame.pilots": 16}` or a parameter.

    Returns:
        None, if the scheme keeps to the rules.

    Raises:
        InputError: The class is malformed, its relays read each other's rows, or it refuses all of
            the runs.
        RunError: The scheme's code raised an exception or gave a wrong result in a run, or a run
            failed its audit.

    Example:
        >>> from relaynet.plugins import check_scheme
        >>> check_scheme("examples/random_phase.py:RandomPhase")
    """
    # A relay's process imports this module, and must not load the rest of the package.
    from relaynet.emulation.scheme_check import try_scheme

    try_scheme(scheme, overrides)
