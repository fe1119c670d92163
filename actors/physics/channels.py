"""Channel models. Each of h and g has the mean power d⁻² at a relay of distance d.

With a geometry they are drawn for d = 1, and each hop is then scaled by its own path loss.
"""

import typing
from typing import NamedTuple

import numpy as np

from relaynet.actors.physics.geometry import hop_amplitudes
from relaynet.actors.plugins import BadResultError, resolve
from relaynet.actors.streams import Purpose, stream, uniform_rows
from relaynet.messages.base import Complexes, Integers, Reals, unpack
from relaynet.messages.setups import ChannelSetup, Plugin, PublicSettings

SINUSOIDS = 32


class Layout(NamedTuple):
    """What a channel model is built from."""

    distances: Reals
    instants: Reals
    """When in a frame, from 0 to 1, it is asked for: at each symbol, then in mid-data."""
    doppler: float
    k_factor: float
    seed: int
    trial: int

    def random(self, relay: int) -> np.random.Generator:
        """The relay's own stream, so that adding a relay leaves the others' channels alone."""
        return stream(self.seed, Purpose.CHANNEL, relay, self.trial)


class ChannelModel(typing.Protocol):
    """Constructed as `Model(layout)`, and called once per frame, in order."""

    def coefficients(self, frame: int) -> Complexes:
        """h and g, with the axes (hop, relay), or (hop, relay, instant) if they move in a frame."""


def _uniform(seed: int, distances: Reals, trials: range, per_hop: int) -> Reals:
    """Axes (trial, hop, relay, number)."""
    rows = [
        uniform_rows(seed, Purpose.CHANNEL, relay, trials, 2 * per_hop).reshape(-1, 2, per_hop)
        for relay in range(len(distances))
    ]
    return np.stack(rows, axis=2)


def _phasor(turns: Reals) -> Complexes:
    """exp(2πj·turns), by way of the tangent, which NumPy computes many times faster."""
    tangent = np.tan(np.pi * turns)
    phasor: Complexes = (1 + 1j * tangent) ** 2 * (1 / (1 + tangent**2))
    return phasor


def draw_static(seed: int, distances: Reals, trials: range, k_factor: float) -> Complexes:
    """Rician coefficients, or with K = 0 Rayleigh ones, with the axes (trial, hop, relay)."""
    uniform = _uniform(seed, distances, trials, 3)
    fading = np.sqrt(-np.log(1 - uniform[..., 0])) * _phasor(uniform[..., 1])
    if k_factor:
        line_of_sight = np.sqrt(k_factor) * _phasor(uniform[..., 2])
        fading = (fading + line_of_sight) / np.sqrt(1 + k_factor)
    coefficients: Complexes = fading / distances
    return coefficients


def draw_jakes(
    seed: int, distances: Reals, trials: range, doppler: float
) -> tuple[Complexes, Reals]:
    """Amplitudes a and frequencies ω of Σ a exp(jωt), with the axes (trial, hop, relay, path).

    Each path arrives from its own sector of a half circle. The sectors make a single run follow
    J0 closely, and the random angle within each makes the mean over runs follow it exactly.
    """
    phases, offsets = np.split(_uniform(seed, distances, trials, 2 * SINUSOIDS), 2, axis=-1)
    angles = np.pi * (np.arange(SINUSOIDS) + offsets) / SINUSOIDS
    amplitudes = _phasor(phases) / (np.sqrt(SINUSOIDS) * distances[:, None])
    return amplitudes, 2 * np.pi * doppler * np.cos(angles)


class Static:
    def __init__(self, layout: Layout) -> None:
        trial = range(layout.trial, layout.trial + 1)
        self._coefficients: Complexes
        (self._coefficients,) = draw_static(layout.seed, layout.distances, trial, layout.k_factor)

    def coefficients(self, frame: int) -> Complexes:
        return self._coefficients


class Jakes:
    def __init__(self, layout: Layout) -> None:
        trial = range(layout.trial, layout.trial + 1)
        self._sinusoids = draw_jakes(layout.seed, layout.distances, trial, layout.doppler)
        self._instants = layout.instants
        self.restrict(slice(None))

    def restrict(self, relays: Integers | slice) -> None:
        """From now on it computes these alone."""
        self._own = tuple(values[0][:, relays] for values in self._sinusoids)
        self._paths: Complexes | None = None

    def coefficients(self, frame: int) -> Complexes:
        amplitudes, frequencies = self._own
        if self._paths is None:
            within_frame = np.exp(1j * frequencies[..., None] * self._instants)
            self._paths = np.ascontiguousarray(amplitudes[..., None] * within_frame)
        turned = np.ascontiguousarray(np.exp(1j * frequencies * frame))
        coefficients: Complexes = (turned[..., None, :] @ self._paths)[..., 0, :]
        return coefficients


class GivenChannel:
    """Given coefficients: a row for each frame, or one row for all."""

    def __init__(self, setup: ChannelSetup) -> None:
        self._rows = unpack(setup.table).reshape(setup.table_frames, 2, len(setup.distances), -1)

    def coefficients(self, frame: int) -> Complexes:
        row: Complexes = self._rows[frame if len(self._rows) > 1 else 0]
        return row


BUILT_IN: dict[str, type[ChannelModel]] = {"rayleigh": Static, "rician": Static, "jakes": Jakes}


def instants(protocol: PublicSettings) -> Reals:
    symbols = protocol.symbols
    positions: Reals = np.append(np.arange(symbols) + 0.5, protocol.pilots + protocol.data / 2)
    return positions / symbols


def path_amplitudes(setup: ChannelSetup, seed: int, trials: range) -> Reals | None:
    """What the geometry, if there is one, scales the coefficients by. Axes (trial, hop, relay)."""
    if setup.geometry is None:
        return None
    return hop_amplitudes(setup.geometry, len(setup.distances), seed, trials)


def draw_paths(setup: ChannelSetup, seed: int, trials: range) -> tuple[Complexes, Reals]:
    """As `draw_jakes`, for what `Channels` gives in each trial. A static channel has one path."""
    distances = np.array(setup.distances)
    if setup.model == "jakes":
        amplitudes, frequencies = draw_jakes(seed, distances, trials, setup.doppler)
    else:
        if setup.table:
            static = np.tile(unpack(setup.table).reshape(2, -1), (len(trials), 1, 1))
        else:
            static = draw_static(seed, distances, trials, setup.k_factor)
        amplitudes, frequencies = static[..., None], np.zeros((*static.shape, 1))
    if (scales := path_amplitudes(setup, seed, trials)) is not None:
        amplitudes = amplitudes * scales[..., None]
    return amplitudes, frequencies


class Channels:
    """Any model's coefficients, always with the axes (hop, relay, instant)."""

    def __init__(
        self,
        setup: ChannelSetup,
        protocol: PublicSettings,
        seed: int,
        trial: int,
        mid_data_only: bool = False,
    ) -> None:
        """With `mid_data_only`, a built-in model is spared all but the last instant."""
        self._from_user = isinstance(setup.model, Plugin)
        distances, times = np.array(setup.distances), instants(protocol)
        times = times[-1:] if mid_data_only and not self._from_user else times
        layout = Layout(distances, times, setup.doppler, setup.k_factor, seed, trial)
        self._model = GivenChannel(setup) if setup.table else resolve(setup.model, BUILT_IN)(layout)
        self._shape = (2, len(distances), len(layout.instants))
        self._amplitudes = path_amplitudes(setup, seed, range(trial, trial + 1))
        self._relays: Integers | slice = slice(None)
        self._next_frame = 0
        self.is_static = isinstance(self._model, Static) or setup.table_frames == 1

    def restrict(self, relays: Integers) -> None:
        """From now on `at` gives these alone."""
        self._relays = relays
        if isinstance(self._model, Jakes):
            self._model.restrict(relays)

    def at(self, frame: int) -> Complexes:
        """The last axis has length 1 if the coefficients hold for the whole frame."""
        # A user's model is promised every frame, though a cell may miss some.
        for missed in range(self._next_frame, frame) if self._from_user else ():
            self._model.coefficients(missed)
        self._next_frame = frame + 1
        values = np.asarray(self._model.coefficients(frame), dtype=complex)
        allowed = (self._shape[:2], self._shape)
        if self._from_user and (values.shape not in allowed or not np.isfinite(values).all()):
            raise BadResultError(
                f"a channel model must return finite numbers of shape {allowed[0]} or "
                f"{allowed[1]}, not {values!r}"
            )
        if not isinstance(self._model, Jakes):
            values = np.atleast_3d(values)[:, self._relays]
        if self._amplitudes is None:
            return values
        scaled: Complexes = values * self._amplitudes[0][:, self._relays, None]
        return scaled
