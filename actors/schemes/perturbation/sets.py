"""Perturbation sets. Columns are made as they are needed, so no matrix is ever stored."""

import functools
import typing

import numpy as np

from relaynet.actors.plugins import BadResultError, resolve
from relaynet.messages.base import Complexes, Reals
from relaynet.messages.setups import Plugin, PublicSettings


class PerturbationSet(typing.Protocol):
    """A matrix F with one row per possible relay. Constructed as `Set(size, seed)`."""

    columns: int
    """After this many frames F gives way to jF, and so on. Optional: the default is `size`."""

    def column(self, count: int) -> Complexes:
        """The vector for the frame `count` since the last restart: a function of `count` alone."""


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
    """Sylvester's matrix. If R is no power of two, the first R rows of the next larger one."""

    def __init__(self, size: int, seed: int) -> None:
        self.columns = 1 << (size - 1).bit_length()
        self._size = size

    def column(self, count: int) -> Complexes:
        odd = np.bitwise_count(np.arange(self._size) & (count % self.columns)) & 1
        column: Complexes = np.where(odd, -1 + 0j, 1 + 0j) / np.sqrt(self._size)
        return column


class Identity:
    """One relay at a time."""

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

    Under the per-relay constraint a relay reads no entry but its own, so all hold that number.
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
    """The paper's Q: F times each of the rotations in turn."""

    def __init__(self, protocol: PublicSettings, rotations: tuple[complex, ...], seed: int) -> None:
        self._set = resolve(protocol.perturbations, BUILT_IN)(protocol.max_relays, seed)
        self._rotations = rotations
        self._size = protocol.max_relays
        self.columns: int = getattr(self._set, "columns", self._size)
        self._from_user = isinstance(protocol.perturbations, Plugin)

    def rotation(self, count: int) -> complex:
        return self._rotations[count // self.columns % len(self._rotations)]

    def column(self, count: int) -> Complexes:
        column = self._set.column(count)
        if self._from_user:
            column = np.asarray(column, dtype=complex)
            if column.shape != (self._size,) or not np.isfinite(column).all():
                raise BadResultError(
                    f"a perturbation set must return {self._size} finite numbers, not {column!r}"
                )
        return column
