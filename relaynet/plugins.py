"""The types that a plug-in meets. See docs/plugins.md and docs/schemes.md.

A scheme is a subclass of `Scheme`. Any other plug-in is a plain class with the methods of its
interface, and need not inherit.
"""

from relaynet.actors.destination.estimators import Estimate, Estimator, Reception
from relaynet.actors.physics.channels import ChannelModel, Layout
from relaynet.actors.protocol.beam import Beam
from relaynet.actors.protocol.scheme import Decider, Observation, Scheme
from relaynet.actors.schemes.perturbation.sets import PerturbationSet
from relaynet.actors.schemes.perturbation.steps import Outcome, StepRule, StepState
from relaynet.messages.setups import DestinationSetup, PublicSettings

__all__ = [
    "Beam",
    "ChannelModel",
    "Decider",
    "DestinationSetup",
    "Estimate",
    "Estimator",
    "Layout",
    "Observation",
    "Outcome",
    "PerturbationSet",
    "PublicSettings",
    "Reception",
    "Scheme",
    "StepRule",
    "StepState",
]
