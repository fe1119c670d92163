"""The conditions in which `trim` is measured, and how far it is under the limited optimum."""

from typing import NamedTuple

import numpy as np

from tests.support.helpers import outcomes_of, point_of
from tests.support.sound_relays import conditions

SHADOWED_DISC = {"geometry": {"radius": 0.8, "exponent": 3, "shadowing_db": 8}}


def layouts(relays):
    """The keys of each condition, with rates that are the same in R frames for any size."""
    faults = conditions(relays)["churn"] | {"feedback": {"flip": 0.01, "loss": 0.01}}
    faults |= {"radio": {"common_frequency_offset": 0.005}}
    return {
        "equal": {},
        "disc": SHADOWED_DISC,
        "disc at 6 dB": SHADOWED_DISC | {"network.snr_db": 6},
        "equal with faults": faults,
        "disc with faults": SHADOWED_DISC | faults,
    }


class Measured(NamedTuple):
    """Each array has an entry for each trial. The steady state is from frame 30 R to 40 R."""

    at_8: np.ndarray
    at_12: np.ndarray
    steady: np.ndarray
    """These three are in dB under the scheme's optimum, in frame 8 R, 12 R and the steady state."""
    snr_db: np.ndarray
    """The mean SNR in the steady state."""


def measure(keys, relays, trials, seed, scheme="trim"):
    turns = keys.get("network.max_relays", relays)
    study = {"measure": ["convergence"], "every": turns // 4, "warmup": 30 * turns}
    size = {"frames": 40 * turns, "network.relays": relays, "seed": seed, "study": study}
    point = point_of({"beamformer": {"scheme": scheme}}, **size, **keys)
    gaps, _, sums, _ = outcomes_of(point, range(trials))
    under_db = -10 * np.log10(1 - gaps)
    snr_db = 10 * np.log10(sums["snr"] / (10 * turns))
    return Measured(under_db[4 * 8], under_db[4 * 12], under_db[4 * 30 :].mean(axis=0), snr_db)
