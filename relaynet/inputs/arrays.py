"""Numeric arrays from .npy, .npz and .mat files. Sizes are checked before anything is unpacked."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from relaynet.errors import InputError
from relaynet.inputs.text import MIB, check_file

MAX_BYTES = 1024 * MIB
SUFFIXES = (".npy", ".npz", ".mat")

Loaders = dict[str, Callable[[], Any]]


@contextmanager
def open_arrays(path: Path) -> Iterator[Loaders]:
    """A function for each variable, which loads it."""
    check_file(path, MAX_BYTES)
    try:
        with path.open("rb") as file:
            start = file.read(520)
            file.seek(0)
            if start.startswith(b"\x93NUMPY"):
                yield {path.stem: lambda: _npy(path, file)}
            elif start.startswith(b"PK"):
                with zipfile.ZipFile(file) as archive:
                    yield _npz(path, archive)
            elif b"\x89HDF" in (start[:4], start[512:516]):
                import h5py

                with h5py.File(file, "r") as hdf5:
                    yield _mat_v73(path, hdf5)
            elif path.suffix.lower() == ".mat":
                yield _mat_v5(path)
            else:
                raise InputError(f"{path}: not a NumPy file. Pickles are never loaded.")
    except InputError:
        raise
    except Exception as error:
        # Each library has exceptions of its own for a damaged file, and they are not documented.
        raise InputError(f"{path}: the file is damaged ({type(error).__name__}: {error})") from None


def _check_shape(path: Path, shape: tuple[int, ...]) -> None:
    if 16 * math.prod(shape) > MAX_BYTES:
        raise InputError(
            f"{path}: an array of shape {shape} unpacks past the limit of {MAX_BYTES // MIB} MiB"
        )


def _npy(path: Path, file: IO[bytes]) -> Any:
    major, _ = np.lib.format.read_magic(file)
    readers = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}
    shape, _, dtype = readers[min(major, 2)](file)
    if dtype.kind not in "iufc":
        what = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise InputError(f"{path}: the array holds {what}. Save it as complex numbers.")
    _check_shape(path, shape)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _npz(path: Path, archive: zipfile.ZipFile) -> Loaders:
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise InputError(f"{path}: the archive unpacks past the limit of {MAX_BYTES // MIB} MiB")

    def loader(name: str) -> Callable[[], Any]:
        def load() -> Any:
            with archive.open(name) as member:
                return _npy(path, member)

        return load

    return {name[:-4]: loader(name) for name in archive.namelist() if name.endswith(".npy")}


def _mat_v5(path: Path) -> Loaders:
    import scipy.io

    def loader(name: str, shape: tuple[int, ...]) -> Callable[[], Any]:
        def load() -> Any:
            _check_shape(path, shape)
            return scipy.io.loadmat(path, variable_names=[name])[name]

        return load

    return {
        name: loader(name, shape)
        for name, shape, kind in scipy.io.whosmat(path)
        if kind in ("double", "single") or "int" in kind
    }


def _mat_v73(path: Path, hdf5: Any) -> Loaders:
    import h5py

    def loader(dataset: Any) -> Callable[[], Any]:
        def load() -> Any:
            _check_shape(path, dataset.shape)
            values = np.asarray(dataset[()])
            if values.dtype.names:
                values = values["real"] + 1j * values["imag"]
            return values.T  # MATLAB stores columns first.

        return load

    def is_plain(name: str) -> bool:
        # Links and external storage could read other files on this machine.
        if not isinstance(hdf5.get(name, getlink=True), h5py.HardLink):
            return False
        item = hdf5[name]
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            return False
        numeric = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
        return bool(numeric and item.attrs.get("MATLAB_class") not in (b"char", b"logical"))

    return {name: loader(hdf5[name]) for name in hdf5 if is_plain(name)}
