"""Channel models: the coefficients h, from the source to each relay, and g, on to the destination.

Each of h and g has the mean power d⁻² at a relay of distance d. With a geometry they are drawn for
d = 1, and each hop is then scaled by its own path loss.
"""

import typing
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from relaynet.actors.physics.geometry import hop_amplitudes
from relaynet.actors.plugins import BadResultError, resolve
from relaynet.actors.streams import Purpose, stream, uniform_rows
from relaynet.messages.base import Complexes, Integers, Reals, unpack
from relaynet.messages.setups import ChannelSetup, PhysicsSetup, Plugin, PublicSettings

SINUSOIDS = 32


class Layout(NamedTuple):
    """What a channel model is built from.

    Attributes:
        distances: The distance d of each possible relay. Each of its hops should have the mean
            power 1/d². With a geometry they are all 1, since its path loss is applied afterwards.
        instants: The times within a frame, from 0 to 1, at which a model that moves is asked for
            its coefficients: one for each symbol, and then the middle of the data.
        doppler: In cycles a frame, from `channel.doppler` or `link.speed_m_s`, or else 0.
        k_factor: The key `channel.k_factor`, as a ratio, or 0 if it is not set.
        seed: The scenario's seed.
        trial: The number of a study's trial. A run is trial 0.

    Example:
        >>> layout = Layout(np.ones(2), np.array([0.5]), doppler=0, k_factor=0, seed=1, trial=0)
        >>> [round(layout.random(relay).random(), 3) for relay in (0, 1, 0)]
        [0.379, 0.213, 0.379]
    """

    distances: Reals
    instants: Reals
    doppler: float
    k_factor: float
    seed: int
    trial: int

    def random(self, relay: int) -> np.random.Generator:
        """Returns a new generator of the random numbers for one relay's channel in this trial.

        Each relay has its own, so that adding a relay leaves the others' channels alone.

        Args:
            relay: The relay's index, from 0.
        """
        return stream(self.seed, Purpose.CHANNEL, relay, self.trial)


class ChannelModel(typing.Protocol):
    """The interface of a channel model, for the key `channel.model`.

    A model is constructed as `Model(layout)`, with a `Layout`. It is then called once for each
    frame, in order. It may declare a `Parameter` for each key of `[channel.parameters]`.

    Example:
        >>> class Turning:
        ...     def __init__(self, layout):
        ...         self.start = np.ones((2, 1)) / layout.distances
        ...
        ...     def coefficients(self, frame):
        ...         return self.start * 1j**frame
        >>> layout = Layout(np.array([1.0, 2.0]), np.array([0.5]), 0, 0, seed=1, trial=0)
        >>> h, g = Turning(layout).coefficients(1)
        >>> h.tolist()
        [1j, 0.5j]
    """

    def coefficients(self, frame: int) -> Complexes:
        """Gives the channel of one frame.

        Args:
            frame: The frame's number, from 0.

        Returns:
            h and g as complex amplitudes, with the axes (hop, relay). A channel that moves within
            a frame has the axes (hop, relay, instant), for the layout's `instants`. Another shape,
            or a number that is not finite, ends the run with a `RunError`.
        """


def instants(protocol: PublicSettings) -> Reals:
    """The times within a frame, from 0 to 1, of each symbol and then of the middle of the data."""
    symbols = protocol.symbols
    positions: Reals = np.append(np.arange(symbols) + 0.5, protocol.pilots + protocol.data / 2)
    return positions / symbols


def _uniform(seed: int, distances: Reals, trials: range, per_hop: int) -> Reals:
    """The uniform numbers that channels are made of, with the axes (trial, hop, relay, number)."""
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


def is_tabulated(setup: ChannelSetup) -> bool:
    """Whether the coefficients come from a trace or a user's model, and so follow no formula."""
    return setup.model == "trace" or isinstance(setup.model, Plugin)


def draw_paths(setup: ChannelSetup, seed: int, trials: range) -> tuple[Complexes, Reals]:
    """The channels as sums of sinusoids, in the form of `draw_jakes`.

    They include the geometry's path loss. A static channel has one path, of frequency 0. So does a
    trace or a user's model, whose path is only a factor on the coefficients of `channel_tables`.
    """
    distances = np.array(setup.distances)
    if setup.model == "jakes":
        amplitudes, frequencies = draw_jakes(seed, distances, trials, setup.doppler)
    else:
        if is_tabulated(setup):
            static = np.ones((len(trials), 2, len(distances)), dtype=complex)
        elif setup.table:
            static = np.tile(unpack(setup.table).reshape(2, -1), (len(trials), 1, 1))
        else:
            static = draw_static(seed, distances, trials, setup.k_factor)
        amplitudes, frequencies = static[..., None], np.zeros((*static.shape, 1))
    if setup.geometry is not None:
        scales = hop_amplitudes(setup.geometry, len(distances), seed, trials)
        amplitudes = amplitudes * scales[..., None]
    return amplitudes, frequencies


class Static:
    """Rayleigh or Rician fading that is drawn once, and stays."""

    def __init__(self, layout: Layout) -> None:
        trial = range(layout.trial, layout.trial + 1)
        self._coefficients: Complexes
        (self._coefficients,) = draw_static(layout.seed, layout.distances, trial, layout.k_factor)

    def coefficients(self, frame: int) -> Complexes:
        return self._coefficients


class Jakes:
    """Rayleigh fading that moves, as a sum of sinusoids."""

    def __init__(self, layout: Layout) -> None:
        trial = range(layout.trial, layout.trial + 1)
        self._sinusoids = draw_jakes(layout.seed, layout.distances, trial, layout.doppler)
        self._instants = layout.instants
        self.restrict(slice(None))

    def restrict(self, relays: Integers | slice) -> None:
        """From now on the model computes the coefficients of these relays alone."""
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
    """Coefficients that the scenario gives: a row for each frame, or one row for all frames."""

    def __init__(self, setup: ChannelSetup) -> None:
        self.rows = unpack(setup.table).reshape(setup.table_frames, 2, len(setup.distances), -1)

    def coefficients(self, frame: int) -> Complexes:
        row: Complexes = self.rows[frame if len(self.rows) > 1 else 0]
        return row


class UserChannel:
    """A user's model for one trial, with its results checked.

    The model is promised every frame once and in order, whichever frames are asked for.
    """

    def __init__(self, setup: ChannelSetup, layout: Layout) -> None:
        self._setup, self._layout = setup, layout
        self._shape = (2, len(layout.distances), len(layout.instants))
        self._start()

    def _start(self) -> None:
        model: Any = resolve(self._setup.model, {})
        if self._setup.parameters:  # In a subclass, the values are there before `__init__` runs.
            model = type(model.__name__, (model,), dict(self._setup.parameters))
        self._model: ChannelModel = model(self._layout)
        self.next_frame = 0
        """The frame that the model is to give next. After an error, it is the frame at fault."""

    def coefficients(self, frame: int) -> Complexes:
        values: Complexes = self.table(range(frame, frame + 1))[0]
        return values

    def table(self, frames: range) -> Complexes:
        """The coefficients of consecutive frames, with the axes (frame, hop, relay, instant)."""
        if frames.start < self.next_frame:
            self._start()
        of_frame, shapes, rows = self._model.coefficients, (self._shape[:2], self._shape), []
        for skipped in range(self.next_frame, frames.start):
            self.next_frame = skipped
            of_frame(skipped)
        for frame in frames:
            self.next_frame = frame
            # This is a copy, since the model may fill the same array in every frame.
            rows.append(values := np.array(of_frame(frame), dtype=complex))
            if values.shape not in shapes:
                raise self._bad_result(values)
        table = stacked(rows)
        if not np.isfinite(table).all():
            first = next(row for row, values in enumerate(rows) if not np.isfinite(values).all())
            self.next_frame = frames[first]
            raise self._bad_result(rows[first])
        self.next_frame = frames.stop
        return table.reshape(len(frames), *self._shape[:2], -1)

    def _bad_result(self, values: Complexes) -> BadResultError:
        return BadResultError(
            f"a channel model must return finite numbers of shape {self._shape[:2]} or "
            f"{self._shape}, not {values!r}"
        )


def stacked(coefficients: Sequence[Complexes]) -> Complexes:
    """Stacks coefficients along a new first axis. If any move within a frame, all get instants."""
    try:
        return np.array(coefficients)
    except ValueError:
        return np.array(np.broadcast_arrays(*map(np.atleast_3d, coefficients)))


def layout_of(physics: PhysicsSetup, trial: int) -> Layout:
    setup, times = physics.channel, instants(physics.protocol)
    distances = np.array(setup.distances)
    return Layout(distances, times, setup.doppler, setup.k_factor, physics.seed, trial)


BUILT_IN: dict[str, type[ChannelModel]] = {"rayleigh": Static, "rician": Static, "jakes": Jakes}


class Channels:
    """One trial's coefficients from any model, with the geometry's path loss.

    With `mid_data_only`, it leaves out every instant of a frame but the last.
    """

    def __init__(self, physics: PhysicsSetup, trial: int, mid_data_only: bool = False) -> None:
        setup, layout = physics.channel, layout_of(physics, trial)
        distances = layout.distances
        self._instants = slice(-1 if mid_data_only else None, None)
        self._model: ChannelModel
        if isinstance(setup.model, Plugin):  # A user's model is promised all instants.
            self._model = UserChannel(setup, layout)
        elif setup.table:
            self._model = GivenChannel(setup)
        else:
            layout = layout._replace(instants=layout.instants[self._instants])
            self._model = resolve(setup.model, BUILT_IN)(layout)
        self._amplitudes = None
        if setup.geometry is not None:
            only = range(trial, trial + 1)
            self._amplitudes = hop_amplitudes(setup.geometry, len(distances), physics.seed, only)[0]
        self._served = self._relays = self._rows = np.arange(len(distances))
        self.is_static = isinstance(self._model, Static) or setup.table_frames == 1

    def restrict(self, served: Integers, relays: Integers) -> None:
        """From now on `at` gives only `relays`, which are among the sorted ones `served`."""
        self._relays = self._rows = relays
        if isinstance(self._model, Jakes):
            if not np.array_equal(served, self._served):
                self._model.restrict(served)
            self._served, self._rows = served, served.searchsorted(relays)

    def at(self, frame: int) -> Complexes:
        """The coefficients, with the axes (hop, relay, instant).

        The last axis has length 1 if they hold for the whole frame.
        """
        values = np.atleast_3d(self._model.coefficients(frame))
        values = values[..., self._instants].take(self._rows, axis=1)
        if self._amplitudes is not None:
            values = values * self._amplitudes[:, self._relays, None]
        return values
