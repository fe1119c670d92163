"""Perturbation sets: the matrices F whose columns are the directions that are tried.

Columns are made as they are needed, so no matrix is ever stored.
"""

import functools
import typing

import numpy as np

from relaynet.actors.plugins import BadResultError, resolve
from relaynet.messages.base import Complexes, Reals
from relaynet.messages.setups import Plugin, PublicSettings


class PerturbationSet(typing.Protocol):
    """The interface of a perturbation set, for the key `beamformer.perturbations`.

    A set is a matrix F with a row for each possible relay. It is constructed as `Set(size, seed)`,
    with the count of possible relays and the key `beamformer.perturbation_seed`.

    Attributes:
        columns: The count of frames after which F gives way to jF, and so on. It is optional, and
            its default is `size`.

    Example:
        >>> class OneAtATime:
        ...     def __init__(self, size, seed):
        ...         self.columns = size
        ...
        ...     def column(self, count):
        ...         return np.eye(self.columns)[count % self.columns]
        >>> OneAtATime(3, seed=0).column(4).tolist()
        [0.0, 1.0, 0.0]
    """

    columns: int

    def column(self, count: int) -> Complexes:
        """Gives the direction for one frame. It must depend on nothing but `count`.

        Args:
            count: The frames since the last restart.

        Returns:
            A complex number for each possible relay. The built-in sets have length 1. Another
            count of numbers, or one that is not finite, ends the run with a `RunError`.
        """


class Dft:
    """F[m, n] = exp(−2πj·mn/R) / √R."""

    def __init__(self, size: int, seed: int) -> None:
        self.columns = size

    def column(self, count: int) -> Complexes:
        return _dft_column(self.columns, count % self.columns)


@functools.lru_cache(maxsize=32)
def _dft_column(size: int, index: int) -> Complexes:
    # Cached: the stations of one process ask for the same columns, and so does every short pass.
    column = _dft_roots(size)[np.arange(size) * index % size]
    column.flags.writeable = False
    return column


@functools.lru_cache(maxsize=2)
def _dft_roots(size: int) -> Complexes:
    roots: Complexes = np.exp(-2j * np.pi * np.arange(size) / size) / np.sqrt(size)
    return roots


class Hadamard:
    """Sylvester's matrix. If R is no power of two, F is the first R rows of the next one."""

    def __init__(self, size: int, seed: int) -> None:
        self.columns = 1 << (size - 1).bit_length()
        self._size = size

    def column(self, count: int) -> Complexes:
        odd = np.bitwise_count(np.arange(self._size) & (count % self.columns)) & 1
        column: Complexes = np.where(odd, -1 + 0j, 1 + 0j) / np.sqrt(self._size)
        return column


class Identity:
    """The identity matrix, which perturbs one relay at a time."""

    def __init__(self, size: int, seed: int) -> None:
        self.columns = size

    def column(self, count: int) -> Complexes:
        column = np.zeros(self.columns, dtype=complex)
        column[count % self.columns] = 1
        return column


class PseudoRandom:
    """A new unit vector in every frame, from a seed that all nodes know."""

    def __init__(self, size: int, seed: int) -> None:
        self.columns = size
        self._seed = seed

    def column(self, count: int) -> Complexes:
        column: Complexes = self._normals(count, 2 * self.columns).view(complex)
        return column / float(np.linalg.norm(column))

    def _normals(self, count: int, size: int) -> Reals:
        # The bit generator is named, since NumPy may change its default.
        return np.random.Generator(np.random.PCG64([self._seed, count])).standard_normal(size)


class Private(PseudoRandom):
    """A CN(0, 1/R) number in every frame, from a seed that only this relay knows.

    Under the per-relay constraint a relay reads no entry but its own, so every entry of
    the column holds that number.
    """

    def column(self, count: int) -> Complexes:
        real, imaginary = self._normals(count, 2)
        value = complex(real, imaginary) / np.sqrt(2 * self.columns)
        return np.broadcast_to(value, self.columns)


BUILT_IN: dict[str, type[PerturbationSet]] = {
    "dft": Dft,
    "hadamard": Hadamard,
    "identity": Identity,
    "random": PseudoRandom,
    "private": Private,
}


class Perturbations:
    """The set that the settings name. The columns of a user's set are checked."""

    def __init__(self, protocol: PublicSettings, seed: int) -> None:
        self._set = resolve(protocol.perturbations, BUILT_IN)(protocol.max_relays, seed)
        self._size = protocol.max_relays
        self.columns: int = getattr(self._set, "columns", self._size)
        is_from_user = isinstance(protocol.perturbations, Plugin)
        self.column = self._checked_column if is_from_user else self._set.column

    def _checked_column(self, count: int) -> Complexes:
        column = np.asarray(self._set.column(count), dtype=complex)
        if column.shape != (self._size,) or not np.isfinite(column).all():
            raise BadResultError(
                f"a perturbation set must return {self._size} finite numbers, not {column!r}"
            )
        return column
