"""Arrays in HDF5: plain, MATLAB v7.3, or Octave's `save -hdf5`. The last two are transposed."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from relaynet.inputs.octave import is_dense
from relaynet.inputs.variables import SPARSE, Variables, check_shape, describe_class

_PART_NAMES = [("r", "i"), ("re", "im"), ("real", "imag")]


def list_hdf5(path: Path) -> Variables:
    """A dataset in a group is named by its path, such as `walk/h`."""
    import h5py

    loaders: dict[str, Any] = {}
    others: dict[str, str] = {}
    variables: set[str] = set()
    plain: list[str] = []
    named_mat = path.suffix.lower() == ".mat"

    def visit(name: str, item: Any) -> None:
        if name.startswith("#") or not variables.isdisjoint(map(str, Path(name).parents)):
            return  # MATLAB's own tables, or the inside of a struct.
        dataset, other = _unwrap(item)
        if other:
            others[name] = other
        elif isinstance(dataset, h5py.Dataset):
            spelled_as_matlab = file.userblock_size or dataset.dtype.names == ("real", "imag")
            marked = "MATLAB_class" in item.attrs or dataset is not item
            columns_first = bool(marked or (named_mat and spelled_as_matlab))
            loaders[name] = functools.partial(_load, path, dataset.name, columns_first)
            plain.extend([] if columns_first else [name])
        else:
            return
        variables.add(name)

    with h5py.File(path, "r") as file:
        file.visititems(visit)  # It follows no links, which could lead to other files.
    return Variables(loaders, others, may_be_transposed=named_mat and bool(plain))


def _unwrap(item: Any) -> tuple[Any, str | None]:
    """The item that has the values, and what it is if they are not an array of numbers."""
    import h5py

    if "OCTAVE_NEW_FORMAT" in item.attrs:
        links = [item.get(name, getlink=True) for name in ("type", "value")]
        if not all(isinstance(link, h5py.HardLink) for link in links) or _is_outside(item["type"]):
            return item, "stored in another file"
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
        return item, "stored in another file"
    if "MATLAB_empty" in item.attrs or "OCTAVE_EMPTY_MATRIX" in item.attrs or item.shape is None:
        return item, "empty"
    is_numeric = item.dtype.kind in "iufc" or _parts(item.dtype)
    return item, None if is_numeric else f"of type {item.dtype}"


def _is_outside(dataset: Any) -> bool:
    return bool(dataset.external or dataset.is_virtual)


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _parts(dtype: np.dtype[Any]) -> list[str] | None:
    """The fields of a compound that hold the real and the imaginary part."""
    fields = {name.lower(): name for name in dtype.names or ()}
    pair = next((pair for pair in _PART_NAMES if set(pair) == set(fields)), None)
    return [fields[name] for name in pair] if pair else None


def _load(path: Path, name: str, columns_first: bool) -> Any:
    import h5py

    with h5py.File(path, "r") as file:
        check_shape(path, file[name].shape)
        values = np.asarray(file[name][()])
    if parts := _parts(values.dtype):
        values = values[parts[0]] + 1j * values[parts[1]]
    return values.T if columns_first else values
