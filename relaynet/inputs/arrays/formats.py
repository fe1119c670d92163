"""Tells the format of a file of arrays, and reads the formats of NumPy and of MATLAB up to v7.

An array's size is checked before the array is unpacked.
"""

import functools
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from relaynet.errors import InputError
from relaynet.inputs.arrays.hdf5 import list_hdf5
from relaynet.inputs.arrays.octave import is_octave_text, list_octave_text
from relaynet.inputs.arrays.variables import MAX_BYTES, Variables, check_shape, describe_class
from relaynet.inputs.text import MIB, check_file


def list_arrays(path: Path) -> Variables | None:
    """Returns the variables in a file, or None if it is not a file of arrays and may be CSV.

    Each array is loaded once, when it is first asked for.

    Raises:
        InputError: The file is missing, too large, damaged, or in a format that is not read.
    """
    check_file(path, MAX_BYTES)
    with _refusing_damage(path):
        if (found := _list_by_content(path)) is None:
            return None
    guard = _refusing_damage(path)
    for name, load in found.loaders.items():
        found.loaders[name] = functools.cache(guard(load))
    return found


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    """Turns any error from reading `path` into an InputError. It also serves as a decorator."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except Exception as error:
        # Each library has exceptions of its own for a damaged file, and they are not documented.
        raise InputError(f"{path}: the file is damaged ({type(error).__name__}: {error})") from None


def _list_by_content(path: Path) -> Variables | None:
    """Lists a file's variables with the reader that its first bytes call for, if there is one."""
    with path.open("rb") as file:
        start, suffix = file.read(4096), path.suffix.lower()
    if start.startswith(b"\x93NUMPY"):
        return Variables({path.stem: functools.partial(_load_npy, path)}, {})
    if b"\x89HDF" in (start[:4], start[512:516]):
        return list_hdf5(path)
    if is_octave_text(start):
        return list_octave_text(path)
    if start.startswith(b"Octave-1-") or (start.startswith(b"\x1f\x8b") and suffix == ".mat"):
        raise InputError(f"{path}: Octave's -binary and -zip formats are not read. Use save -v7.")
    if start.startswith(b"PK") and suffix in (".npy", ".npz", ".mat"):
        return _list_npz(path)
    # MATLAB's `save -ascii` writes a table of text under any name.
    if b"\0" in start and (suffix == ".mat" or start.startswith(b"MATLAB 5.0")):
        return _list_mat(path)
    if suffix in (".npy", ".npz"):
        raise InputError(f"{path}: not a NumPy file. Pickles are never loaded.")
    return None


def _read_npy(path: Path, file: IO[bytes]) -> Any:
    """Reads one .npy array, after checking from its header that it is numeric and not too large."""
    major, _ = np.lib.format.read_magic(file)
    readers = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}
    shape, _, dtype = readers[min(major, 2)](file)
    if dtype.kind not in "iufc":
        what = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise InputError(f"{path}: the array holds {what}. Save it as complex numbers.")
    check_shape(path, shape)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _load_npy(path: Path) -> Any:
    with path.open("rb") as file:
        return _read_npy(path, file)


def _list_npz(path: Path) -> Variables:
    def load(name: str) -> Any:
        with zipfile.ZipFile(path) as archive, archive.open(name) as member:
            return _read_npy(path, member)

    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise InputError(f"{path}: the archive unpacks past the limit of {MAX_BYTES // MIB} MiB")
    names = [member.filename for member in members if member.filename.endswith(".npy")]
    return Variables({name[:-4]: functools.partial(load, name) for name in names}, {})


def _list_mat(path: Path) -> Variables:
    import scipy.io

    def load(name: str, shape: tuple[int, ...]) -> Any:
        check_shape(path, shape)
        return scipy.io.loadmat(path, variable_names=[name])[name]

    variables = Variables({}, {})
    for name, shape, kind in _mat_headers(path):
        if kind not in ("double", "single") and "int" not in kind:
            variables.others[name] = describe_class(kind)
        elif name != "__function_workspace__":  # The insides of objects, as bytes.
            variables.loaders[name] = functools.partial(load, name, shape)
    return variables


def _mat_headers(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Returns the name, shape and MATLAB class of each variable, without loading its values."""
    import scipy.io

    try:
        return list(scipy.io.whosmat(path))
    except TypeError:
        # SciPy gives up at an object, such as a string or a table, and cannot tell its name.
        with path.open("rb") as file:
            singles = scipy.io.matlab.varmats_from_mat(file)
    headers = []
    for _, single in singles:
        try:
            headers += scipy.io.whosmat(single)
        except TypeError:
            headers.append(("one variable", (), "string, table or another class"))
    return headers
