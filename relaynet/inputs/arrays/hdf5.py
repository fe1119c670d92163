"""Arrays in HDF5 files: plain ones, MATLAB's v7.3, and those of Octave's `save -hdf5`.

MATLAB and Octave store the axes in reverse order, so their arrays are transposed on loading.
"""

import functools
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from relaynet.errors import InputError
from relaynet.inputs.arrays.octave import is_dense
from relaynet.inputs.arrays.variables import SPARSE, Variables, check_shape, describe_class

_PART_NAMES = [("r", "i"), ("re", "im"), ("real", "imag")]
_ELSEWHERE = "stored in another file"
_MOST_LINKS = 32
"""The most soft links that are followed for one name. A longer chain is taken for a loop."""
_MOST_ALIASES = 10_000
"""The most extra names that are listed, since links between groups can make endlessly many."""


def list_hdf5(path: Path) -> Variables:
    """Returns the variables in an HDF5 file.

    A dataset in a group is named by its path, such as `walk/h`. Each link to it adds another name.
    """
    import h5py

    loaders: dict[str, Any] = {}
    others: dict[str, str] = {}
    aliases: set[str] = set()
    is_plain, named_mat = False, path.suffix.lower() == ".mat"
    with _open(path) as file:
        for name, item, is_alias in _items(file):
            dataset, other = (None, item) if isinstance(item, str) else _unwrap(item)
            if other:
                others[name] = other
            elif isinstance(dataset, h5py.Dataset):
                spelled_as_matlab = file.userblock_size or dataset.dtype.names == ("real", "imag")
                marked = "MATLAB_class" in item.attrs or dataset is not item
                columns_first = bool(marked or (named_mat and spelled_as_matlab))
                loaders[name] = functools.partial(_load, path, dataset.name, columns_first)
                is_plain |= not columns_first
                if is_alias:
                    aliases.add(name)
    return Variables(loaders, others, named_mat and is_plain, frozenset(aliases))


def _items(file: Any) -> Iterator[tuple[str, Any, bool]]:
    """Yields each name in the file, its item, and whether the item had an earlier name.

    The item is what `_follow` returns: a group, a dataset, or text that says why there is neither.
    """
    import h5py

    groups, seen, aliases = deque([("", file, {file["/"].id})]), set(), 0
    while groups:
        prefix, group, enclosing = groups.popleft()
        for key in group:
            if (name := prefix + key).startswith("#"):
                continue  # MATLAB's own tables.
            item = _follow(group, key)
            identity = name if isinstance(item, str) else item.id
            if is_alias := identity in seen:
                aliases += 1
            if identity in enclosing or (is_alias and aliases > _MOST_ALIASES):
                continue
            seen.add(identity)
            yield name, item, is_alias
            # Enter only plain groups. A group that is a variable, such as a struct, is of no use.
            if isinstance(item, h5py.Group) and _unwrap(item) == (item, None):
                groups.append((f"{name}/", item, enclosing | {identity}))


def _open(path: Path) -> Any:
    """Opens an HDF5 file for reading, and refuses one that another program is writing."""
    import h5py

    try:
        try:
            return h5py.File(path, "r")
        except BlockingIOError:
            raise
        except OSError:
            # Many network file systems have no locks. Any other error recurs on this second try.
            return h5py.File(path, "r", locking=False)
    except OSError as error:
        if isinstance(error, BlockingIOError) or "already open for write" in str(error):
            raise InputError(
                f"{path}: another program has it open for writing, so it may be incomplete. Close "
                "it there. If that program has crashed, `h5clear -s` frees the file."
            ) from None
        raise


def _follow(group: Any, key: str) -> Any:
    """Returns the item that `key` names in `group`, or text that says why this file has none.

    Links are followed one step at a time, because h5py would also follow a link into another file.
    """
    import h5py

    item, steps, followed = group, deque([key]), 0
    while steps:
        step = steps.popleft()
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.HardLink):
            item = item[step]
        elif isinstance(link, h5py.SoftLink) and (followed := followed + 1) <= _MOST_LINKS:
            item = item.file["/"] if link.path.startswith("/") else item
            steps.extendleft(part for part in link.path.split("/")[::-1] if part not in ("", "."))
        else:
            return _ELSEWHERE if isinstance(link, h5py.ExternalLink) else "a link to nothing"
    return item


def _unwrap(item: Any) -> tuple[Any, str | None]:
    """Returns the item that holds a variable's values, and a description if they are unusable.

    Octave wraps each variable in a group. The description, such as "a struct", is None for an array
    of numbers and for a plain group.
    """
    import h5py

    if "OCTAVE_NEW_FORMAT" in item.attrs:
        links = [item.get(name, getlink=True) for name in ("type", "value")]
        if not all(isinstance(link, h5py.HardLink) for link in links) or _is_outside(item["type"]):
            return item, _ELSEWHERE
        if not is_dense(kind := _text(item["type"][()])):
            return item, describe_class(kind)
        item = item["value"]
    kind = _text(item.attrs.get("MATLAB_class", "double"))
    if "MATLAB_sparse" in item.attrs:
        return item, SPARSE
    if kind not in ("double", "single") and not kind.startswith(("int", "uint")):
        return item, describe_class(kind)
    if not isinstance(item, h5py.Dataset):
        return item, None
    if _is_outside(item):
        return item, _ELSEWHERE
    if "MATLAB_empty" in item.attrs or "OCTAVE_EMPTY_MATRIX" in item.attrs or item.shape is None:
        return item, "empty"
    is_numeric = item.dtype.kind in "iufc" or _parts(item.dtype)
    return item, None if is_numeric else f"of type {item.dtype}"


def _is_outside(dataset: Any) -> bool:
    """Whether a dataset keeps its values in another file."""
    return bool(dataset.external or dataset.is_virtual)


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _parts(dtype: np.dtype[Any]) -> list[str] | None:
    """Returns the names of a compound type's real and imaginary fields, if it has just those."""
    fields = {name.lower(): name for name in dtype.names or ()}
    pair = next((pair for pair in _PART_NAMES if set(pair) == set(fields)), None)
    return [fields[name] for name in pair] if pair else None


def _load(path: Path, name: str, columns_first: bool) -> Any:
    """Loads a dataset as an array, which is transposed if it was stored with `columns_first`."""
    with _open(path) as file:
        check_shape(path, file[name].shape)
        values = np.asarray(file[name][()])
    if parts := _parts(values.dtype):
        values = values[parts[0]] + 1j * values[parts[1]]
    return values.T if columns_first else values
