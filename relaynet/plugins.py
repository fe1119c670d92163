"""The types that a plug-in meets. See docs/plugins.md.

A plug-in is a plain class with the methods of one of the four interfaces. It need not inherit.
"""

from actors.destination.estimators import Estimate, Estimator, Reception
from actors.medium.channels import ChannelModel, Layout
from actors.perturbation.sets import PerturbationSet
from actors.perturbation.steps import Outcome, StepRule, StepState

__all__ = [
    "ChannelModel",
    "Estimate",
    "Estimator",
    "Layout",
    "Outcome",
    "PerturbationSet",
    "Reception",
    "StepRule",
    "StepState",
]
