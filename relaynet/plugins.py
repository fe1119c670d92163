"""The types that a plug-in meets. See docs/plugins.md and docs/schemes.md.

A scheme is a subclass of `Scheme`. Any other plug-in is a plain class with the methods of its
interface, and need not inherit.
"""

from actors.destination.estimators import Estimate, Estimator, Reception
from actors.medium.channels import ChannelModel, Layout
from actors.perturbation.sets import PerturbationSet
from actors.perturbation.steps import Outcome, StepRule, StepState
from actors.protocol.beam import Beam
from actors.protocol.scheme import Decider, Observation, Scheme
from messages.setups import DestinationSetup, PublicSettings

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
