"""Traces as other programs write them. pandas, NumPy and h5py are real; the rest are imitated.

A writer takes the matrix [h, g] and `pick`, which chooses one of its arguments. It returns the
file's name and the keys that a user of that file would set.
"""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scipy.io


def hop_names(both):
    return [f"{hop}{relay}" for hop in "hg" for relay in range(both.shape[1] // 2)]


def by_position(both, start=0):
    h, g = np.split(np.arange(both.shape[1]) + start, 2)
    return {"h_columns": h.tolist(), "g_columns": g.tolist()}


def as_parts(both):
    return np.ascontiguousarray(both).view(float)


def part_names(both):
    return [f"{name}_{part}" for name in hop_names(both) for part in ("re", "im")]


def spelled(value, nan="NaN"):
    """As R, MATLAB and Octave do: whole numbers have no point, and complex ones both parts."""
    if np.isnan(value):
        return nan
    return f"{value.real:.15g}{value.imag:+.15g}i" if np.iscomplexobj(value) else f"{value:.15g}"


def write_lines(rows, separator, name="t.csv"):
    Path(name).write_text("".join(separator.join(row) + "\n" for row in rows))
    return name


def pandas_csv(both, pick):
    frames, width = both.shape
    table, keys = pd.DataFrame(both), by_position(both)
    match header := pick("default", "joined", "from 1", "tens", "hops", "parts", "pairs", None):
        case "joined":
            table.columns = [*range(width // 2)] * 2
        case "from 1" | "tens":
            table.columns = (np.arange(width) + 1) * (10 if header == "tens" else 1)
        case "hops":
            table.columns, keys = hop_names(both), {}
        case "parts":
            table, keys = pd.DataFrame(as_parts(both), columns=part_names(both)), {}
        case "pairs":
            table, keys = pd.DataFrame(as_parts(both)), keys | {"real_columns": "pairs"}
    counter, clock = pd.RangeIndex(frames), pd.Index(np.arange(frames) / 4)
    dates = pd.date_range("2024-01-31", periods=frames, freq="10ms")
    indexes = [counter, counter + 100, counter * 2, counter.rename("frame"), clock, dates]
    indexes += [counter.rename("packet"), clock.rename("time_s"), dates.rename("when")]
    index = pick(None, *indexes) if header else pick(None, counter)
    if index is not None:
        table.index = index
        keys = keys if header else by_position(both, start=1)
    options = {"sep": pick(",", ";", "\t", " "), "na_rep": pick("", "NA")}
    table.to_csv("t.csv", header=bool(header), index=index is not None, **options)
    return "t.csv", keys


def numpy_text(both, pick):
    separator, is_complex = pick(" ", ",", "\t"), pick(True, False)
    names = hop_names(both) if is_complex else part_names(both)
    header = pick("", separator.join(names), ", ".join(names), "Day 2\n" + " ".join(names))
    comments = pick("# ", "") if header == separator.join(names) else "# "
    values = both if is_complex else as_parts(both)
    np.savetxt("t.txt", values, delimiter=separator, header=header, comments=comments)
    layout = {} if is_complex else {"real_columns": "pairs"}
    return "t.txt", {} if header else by_position(both) | layout


def numpy_binary(both, pick):
    h, g = np.hsplit(both, 2)
    match pick("npz", "transposed", "npy", "pairs", "blocks"):
        case "npz":
            pick(np.savez, np.savez_compressed)("t.npz", h=h, g=g, t=np.arange(len(h)))
            return "t.npz", {}
        case "transposed":
            np.savez("t.npz", H=h.T, G=g.T)
            return "t.npz", {}
        case "npy":
            np.save("t.npy", both)
            return "t.npy", by_position(both)
        case layout:
            parts = as_parts(both) if layout == "pairs" else np.hstack([both.real, both.imag])
            np.save("t.npy", parts)
            return "t.npy", by_position(both) | {"real_columns": layout}


def plain_hdf5(both, pick):
    name = pick("", "walk/") + "csi"
    with h5py.File("t.h5", "w") as file:
        file[name] = both
    return "t.h5", by_position(both) | pick({}, {"h_variable": name})


def r_table(both, pick):
    function, has_row_names = pick("write.csv", "write.csv2", "write.table"), pick(True, False)
    unnamed = [f"V{column + 1}" for column in range(both.shape[1])]
    values, names, keys = pick(
        (both, unnamed, by_position(both)),
        (both, hop_names(both), {}),
        (as_parts(both), part_names(both), {}),
    )
    mark = "," if function == "write.csv2" else "."
    rows = [[spelled(value, "NA").replace(".", mark) for value in row] for row in values]
    header = [f'"{name}"' for name in names]
    if has_row_names:
        rows = [[f'"{number}"', *row] for number, row in enumerate(rows, 1)]
        header = header if function == "write.table" else ['""', *header]
    separator = {"write.csv": ",", "write.csv2": ";"}.get(function) or pick(" ", "\t")
    return write_lines([header, *rows], separator), keys


def matlab_text(both, pick):
    """Octave's csvwrite and dlmwrite write what writematrix does."""
    rows, keys = [[spelled(value) for value in row] for row in both], by_position(both)
    match pick("writematrix", "writetable", "writetable with time", "save -ascii"):
        case "writetable":
            rows = [[f"Var{column + 1}" for column in range(both.shape[1])], *rows]
        case "writetable with time":
            timed = [[spelled(frame / 4), *row] for frame, row in enumerate(rows)]
            rows, keys = [["Time", *hop_names(both)], *timed], {}
        case "save -ascii":
            rows = [["", *(f"{value:.8e}" for value in row)] for row in as_parts(both)]
            return write_lines(rows, " ", pick("t.txt", "t.mat")), keys | {"real_columns": "pairs"}
    return write_lines(rows, pick(",", ";", "\t", " ")), keys


def matlab_binary(both, pick):
    arrays = dict(zip("hg", np.hsplit(both, 2), strict=True))
    if pick("v5", "v7.3") == "v5":
        extras = {"note": "text", "time_axis": np.arange(len(both)) / 4, "settings": {"h": 1}}
        scipy.io.savemat("t.mat", arrays | extras, do_compression=pick(True, False))
    else:
        with h5py.File("t.mat", "w", userblock_size=512) as file:
            for name, values in arrays.items():
                file[name] = as_parts(values.T).view([("real", "<f8"), ("imag", "<f8")])
                file[name].attrs["MATLAB_class"] = np.bytes_("double")
    return "t.mat", pick({}, {"time_axis": 0})


def octave_text(both, pick):
    def variable(name, values):
        cells = [[f" ({spelled(v.real)},{spelled(v.imag)})" for v in row] for row in values]
        if pick("rows", "ndims") == "rows":
            shape, lines = "# rows: {}\n# columns: {}", map("".join, cells)
        else:
            shape, lines = "# ndims: 3\n {} 1 {}", np.ravel(cells, order="F")
        start = f"# name: {name}\n# type: complex matrix\n{shape.format(*values.shape)}"
        return "\n".join([start, *lines, "", "", ""])

    h, g = np.hsplit(both, 2)
    struct = "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n" + variable("h", g)
    text = variable("h", h) + pick("", struct) + variable("g", g)
    name = pick("t.mat", "t.txt")
    Path(name).write_text(f"# Created by Octave 7.3.0\n{text}")
    return name, {}


WRITERS = [
    pandas_csv,
    numpy_text,
    numpy_binary,
    plain_hdf5,
    r_table,
    matlab_text,
    matlab_binary,
    octave_text,
]
