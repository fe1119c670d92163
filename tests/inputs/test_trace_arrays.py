"""Traces in files of arrays, the keys that pick from them, and their use in a study."""

import errno
import fcntl
import io
import struct
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import relaynet
from relaynet.scenarios.raw import RawScenario
from relaynet.studies.grid import Grid
from tests.support.small_traces import (
    BODY,
    PAIRS,
    SPLIT,
    G,
    H,
    assert_reads,
    csv,
    in_a_scratch_folder,  # noqa: F401
    refused,
    trace,
)

pytestmark = pytest.mark.filterwarnings("error::relaynet.InputWarning")


def test_a_time_among_the_columns_of_an_array_draws_a_warning():
    np.save("t.npy", np.column_stack([np.arange(1, 4) / 10, np.full(3, 1j)]))
    with pytest.warns(relaynet.InputWarning, match="h rises like an index or a time in column 0"):
        trace("t.npy", frames=3, **SPLIT)


def test_real_columns_applies_to_arrays():
    np.save("t.npy", [[1, 2, 3, 4], [1, 2, 3, 4]])
    assert trace("t.npy", **PAIRS).values[0].ravel().tolist() == [1 + 2j, 3 + 4j]
    with refused("needs a row for each frame"):
        trace("t.npy", time_axis=1, **PAIRS)


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        ("t.csv", {"real_columns": "pairs"}),
        ("t.csv", {"h_variable": "h"}),
        ("t.npz", {"real_columns": "blocks"}),
        ("t.npz", {"time_axis": 1}),
        ("h.npy", {"h_variable": "csi", "g_file": "g.npy"}),
    ],
)
def test_a_key_that_has_no_effect_is_reported(file, keys):
    csv(f"h0,g0\n{BODY}")
    np.savez("t.npz", h=H.ravel(), g=G.ravel())
    np.save("h.npy", H)
    np.save("g.npy", G)
    with pytest.warns(relaynet.InputWarning, match=f"channel.{next(iter(keys))} has no effect"):
        assert_reads(file, **keys)


def test_g_is_not_taken_from_hs_array_while_another_could_hold_it():
    np.savez("t.npz", h=np.hstack([H, G]), second_hop=np.hstack([G, H]))
    with refused("has no array g"):
        trace("t.npz", **SPLIT)


def test_a_vector_named_time_axis_transposes_nothing():
    h = 1j * np.arange(1, 7).reshape(2, 3)
    scipy.io.savemat("t.mat", {"h": h, "g": h, "time_axis": [0, 0.001]})
    assert trace("t.mat", h_columns=[0], g_columns=[0]).values[:, 0].ravel().tolist() == [1j, 4j]


def test_the_name_of_hs_array_serves_for_g_in_a_second_file():
    scipy.io.savemat("a.mat", {"H": H, "rate": 1})
    scipy.io.savemat("b.mat", {"H": G, "rate": 1})
    assert_reads("a.mat", g_file="b.mat")
    with refused("has no array g"):
        trace("a.mat")


@pytest.mark.parametrize("keys", [{}, {"h_variable": "csi"}])
@pytest.mark.parametrize(
    ("value", "what"), [(np.array([H, "x"], dtype=object), "a cell array"), ({"h": H}, "a struct")]
)
def test_a_cell_array_or_a_struct_is_named_with_what_to_save(value, what, keys):
    scipy.io.savemat("t.mat", {"csi": value, "rate": 1})
    with pytest.raises(relaynet.InputError, match=f"csi.*{what}.*Save a plain matrix"):
        trace("t.mat", **keys)


def test_a_matlab_string_does_not_hide_the_arrays_beside_it():
    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    file = io.BytesIO()
    scipy.io.savemat(file, {"h": H, "g": G})
    opaque = element(6, struct.pack("<II", 17, 0))
    opaque += b"".join(element(1, text) for text in (b"site", b"MCOS", b"string"))
    header, arrays = file.getvalue()[:128], file.getvalue()[128:]
    Path("t.mat").write_bytes(header + element(14, opaque) + arrays)
    assert_reads("t.mat")


def test_octaves_own_hdf5_is_transposed_and_its_binary_format_is_advised_against():
    with h5py.File("t.h5", "w") as file:
        for name, values in (("h", H), ("g", G)):
            file[f"{name}/value"] = values.T.copy().view([("real", "<f8"), ("imag", "<f8")])
            file[f"{name}/type"] = np.bytes_("complex matrix")
            file[name].attrs["OCTAVE_NEW_FORMAT"] = 1
    assert_reads("t.h5", time_axis=0)
    Path("t.mat").write_bytes(b"Octave-1-L\0\1\0\0\0h")
    with refused("Use save -v7"):
        trace("t.mat")


def test_hdf5_reads_no_other_file():
    with h5py.File("other.h5", "w") as file:
        file["h"] = H
    with h5py.File("t.h5", "w") as file:
        file["h"], file["g"] = h5py.ExternalLink("other.h5", "h"), G
    with refused("h is stored in another file"):
        trace("t.h5")
    with h5py.File("t.h5", "w") as file:
        file["out"], file["g"] = h5py.ExternalLink("other.h5", "/"), G
        file["h"] = h5py.SoftLink("/out/h")
    with refused("h is stored in another file"):
        trace("t.h5")


def test_links_within_an_hdf5_file_are_followed():
    with h5py.File("t.h5", "w") as file:
        file["raw/first"], file["raw/second"] = H, G
        file["raw/all"], file["raw/loop"] = file["/"], h5py.SoftLink("loop")
        file["latest"], file["raw/short"] = h5py.SoftLink("/raw"), h5py.SoftLink("./first")
        file["h"], file["g"] = h5py.SoftLink("latest/short"), file["raw/second"]
    assert_reads("t.h5")
    assert_reads("t.h5", h_variable="latest/first", g_variable="raw/second")
    with refused("raw/loop is a link to nothing"):
        trace("t.h5", h_variable="raw/loop")


def test_one_hdf5_array_may_serve_both_hops_and_stays_the_only_one_under_two_names():
    with h5py.File("t.h5", "w") as file:
        file["h"] = H
        file["g"] = file["h"]
    assert trace("t.h5").values.reshape(2, 2) == pytest.approx(np.hstack([H, H]))
    with h5py.File("t.h5", "w") as file:
        file["csi"], file["latest"] = np.hstack([H, G]), h5py.SoftLink("csi")
    assert_reads("t.h5", **SPLIT)


def test_an_hdf5_file_is_read_without_locks_and_one_that_is_being_written_is_named(monkeypatch):
    with h5py.File("t.h5", "w") as file:
        file["h"], file["g"] = H, G
    with Path("t.h5").open("ab") as writer:
        fcntl.flock(writer, fcntl.LOCK_EX)
        with refused("another program has it open for writing"):
            trace("t.h5")
    plain_open = h5py.File.__init__

    def without_locks(self, name, *arguments, locking=None, **options):
        if isinstance(name, Path) and locking is not False:
            raise OSError(errno.ENOLCK, "unable to lock file")
        plain_open(self, name, *arguments, locking=locking, **options)

    monkeypatch.setattr(h5py.File, "__init__", without_locks)
    assert_reads("t.h5")


def test_plain_hdf5_under_matlabs_suffix_is_refused_where_the_order_of_axes_matters():
    with h5py.File("t.mat", "w") as file:
        file["h"], file["g"] = H, G
    assert_reads("t.mat")
    with refused("Rename it to .h5"):
        trace("t.mat", time_axis=0)


def study_of(normalise="none", **sweep):
    channel = {"model": "trace", "file": "t.npz", "normalise": normalise}
    return Grid.of(RawScenario.read({"frames": 4000, "channel": channel, "sweep": sweep}))


@pytest.mark.parametrize(
    ("normalise", "key"),
    [("unit", "seed"), ("distances", "frame.data"), ("none", "frames")],
)
def test_the_points_of_a_study_share_one_reading_of_their_trace(normalise, key, monkeypatch):
    h = np.full((4000, 3), 1j)
    np.savez("t.npz", h=h, g=h)
    loads, read_array = [], np.lib.format.read_array
    monkeypatch.setattr(
        np.lib.format, "read_array", lambda *a, **k: loads.append(1) or read_array(*a, **k)
    )
    tracemalloc.start()
    study_of(normalise, **{key: range(3950, 4000)}).fingerprint()
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(loads) == 2
    assert peak_bytes < 10 * 2 * h.nbytes
