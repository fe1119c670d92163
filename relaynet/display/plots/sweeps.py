"""Which of a study's swept keys lies along the horizontal axis of its plots."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from relaynet.records.spreadsheets import Columns
from relaynet.records.studies import StudyFolder

_LABELS = {
    "network.snr_db": "Nominal SNR (dB)",
    "channel.doppler": "Normalised Doppler frequency",
    "network.relays": "Relays",
    "beamformer.step": "Step size",
    "feedback.flip": "Feedback bit error rate",
    "feedback.loss": "Feedback loss rate",
    "feedback.delay": "Feedback delay (frames)",
    "churn.crash": "Crash rate per relay and frame",
    "churn.departure": "Departure rate per relay and frame",
    "churn.birth": "Birth rate per relay and frame",
    "radio.phase_noise_deg": "Phase noise (degrees rms in a frame)",
    "radio.frequency_offset": "Frequency offset (cycles rms in a frame)",
}
_PLACES = {
    "geometry.centre": "the relays' centre",
    "geometry.source": "the source",
    "geometry.destination": "the destination",
}


class SweptAxis(NamedTuple):
    key: str
    label: str
    coordinate: int | None = None
    """Of a swept place, the only one that changes."""

    def of(self, table: Columns) -> NDArray[Any]:
        column = table[self.key]
        return column if self.coordinate is None else _points(column)[:, self.coordinate]


def main_axis(study: StudyFolder) -> SweptAxis | None:
    """The swept number, or the place that moves along x or y, with the most values."""
    return max(_axes(study), key=lambda axis: len(set(study.results[axis.key])), default=None)


def _axes(study: StudyFolder) -> Iterator[SweptAxis]:
    for key in study.swept:
        if (column := study.results[key]).dtype.kind in "if":
            yield SweptAxis(key, _LABELS.get(key, key))
        elif key in _PLACES and all(str(label).startswith("[") for label in column):
            moving = np.ptp(_points(column), axis=0).nonzero()[0].tolist()
            if len(moving) == 1:
                yield SweptAxis(key, f"{'xy'[moving[0]]} of {_PLACES[key]}", moving[0])


def _points(labels: NDArray[Any]) -> NDArray[np.float64]:
    return np.array([json.loads(label) for label in labels])
