"""The tracking estimator for kernels: the nodes' own `track` and `pool`, compiled."""

from typing import NamedTuple

from relaynet.actors.destination import tracking
from relaynet.messages.base import Complexes
from relaynet.studies.engines.kernels.compiler import allow_in_kernels, kernel


class Tracker(NamedTuple):
    """What the tracking estimator works with. With too many relays its filter is left unused."""

    pilots: Complexes
    filter: tracking.Filter


allow_in_kernels(tracking)

track = kernel(tracking.track)
pool = kernel(tracking.pool)
