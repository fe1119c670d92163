"""Channel traces in the forms that MATLAB, NumPy, pandas and spreadsheets write."""

import re
import warnings
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

import relaynet
from tests.support.helpers import same_frames, scenario_for
from tests.support.in_process import invoke

FRAMES = 12
_start = np.random.default_rng(1).standard_normal((2, 1, 6)).view(complex)
H, G = np.round(_start * np.exp(0.05j * np.arange(FRAMES))[:, None], 4)
BOTH = np.hstack([H, G])
NAMES = ["h0", "h1", "h2", "g0", "g1", "g2"]
SPLIT = {"h_columns": [0, 1, 2], "g_columns": [3, 4, 5]}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trace(file, frames=FRAMES, **keys):
    return scenario_for(frames=frames, channel={"model": "trace", "file": file, **keys}).trace


def assert_reads(file, **keys):
    assert trace(file, **keys).values[..., 0] == pytest.approx(np.stack([H, G], axis=1))


def lines(rows, cell, delimiter=","):
    return "".join(delimiter.join(map(cell, row)) + "\n" for row in rows)


def matlab(value):
    return f"{value.real}{value.imag:+}i"


def write(text, name="t.csv", encoding="utf-8"):
    with open(name, "w", encoding=encoding, newline="") as file:  # noqa: PTH123
        file.write(text)
    return name


def test_numpy_files():
    np.savez("t.npz", H=H, G=G, note="ignored")
    assert_reads("t.npz")
    np.save("h.npy", H.T)
    np.save("g.npy", G[None])
    assert_reads("h.npy", g_file="g.npy")
    np.save("both.npy", BOTH.T)
    assert_reads("both.npy", time_axis=1, **SPLIT)


def test_matlab_files_of_both_versions():
    scipy.io.savemat("old.mat", {"first": H, "second": G}, do_compression=True)
    assert_reads("old.mat", h_variable="first", g_variable="second")
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        for name, values in (("h", H), ("g", G)):
            file[name] = np.ascontiguousarray(values.T).view([("real", "<f8"), ("imag", "<f8")])
    assert_reads("new.mat", time_axis=0)


PAIRS = BOTH.view(float)
INDEXED = [[k, *row] for k, row in enumerate(BOTH.tolist())]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (lines(BOTH, matlab), SPLIT),
        (lines(BOTH, lambda v: f" ({v.real:.6e}{v.imag:+.6e}j)", " "), SPLIT),
        (lines([["", *NAMES], *INDEXED], str), {}),
        (lines([["", *range(6)], *INDEXED], str), SPLIT),
        (lines([NAMES[::-1]], str) + lines(BOTH[:, ::-1], matlab), {}),
        (
            lines([list("abcxyz")], str) + lines(BOTH, matlab),
            {"h_columns": list("ABC"), "g_columns": list("xyz")},
        ),
        (
            "Café, run 2;;\r\n\r\n"
            + lines([[f" {n.upper()} " for n in NAMES]], str, ";")
            + ";;\n"
            + lines(BOTH, matlab, ";").replace(".", ","),
            {},
        ),
        (lines([[f"{n}_{part}" for n in NAMES for part in ("re", "im")], *PAIRS], str), {}),
        (
            lines(
                [
                    [f"{part}({n})" for part in ("Real", "Imag") for n in NAMES],
                    *np.hstack([BOTH.real, BOTH.imag]),
                ],
                str,
                "\t",
            ),
            {},
        ),
        (lines(PAIRS, str), SPLIT | {"real_columns": "pairs"}),
    ],
    ids="matlab savetxt pandas pandas-unnamed reordered named european pairs blocks bare".split(),  # noqa: SIM905
)
def test_csv_files(text, keys, encoding):
    assert_reads(write(text, encoding=encoding), **keys)


HEADER = ",".join(NAMES) + "\n"
BODY = lines(BOTH, matlab)


@pytest.mark.parametrize(
    ("text", "keys", "complaint"),
    [
        (HEADER + BODY, {"frames": 13}, "has 12 frames, and the run needs 13. Set frames = 12"),
        (HEADER + BODY + "1i,2i\n", {}, "t.csv, line 14: 2 values where the header has 6"),
        (HEADER + BODY.replace(matlab(G[4, 1]), "NaN"), {}, "in row 4 (line 6), column 4"),
        (BODY.replace(matlab(H[0, 0]), "oops"), SPLIT, "line 1, column 1: 'oops' is not a number"),
        (BODY.replace(matlab(H[3, 0]), "#N/A"), SPLIT, "line 4, column 1: '#N/A' is not a number"),
        (BODY.replace(matlab(H[3, 0]), "(1.5)"), SPLIT, "'(1.5)' is not a number"),
        (BODY, {}, "Pick them with channel.h_columns"),
        (lines(H, matlab), {}, "nothing tells h from g"),
        (
            BODY,
            {"h_columns": [0, 1, 9], "g_columns": [3, 4, 5]},
            "asks for 9, and the columns are 0 to 5",
        ),
        (lines(PAIRS, str), SPLIT, "Set channel.real_columns"),
        (lines(BOTH, matlab, ";").replace(".", ",", 5), SPLIT, "Use one decimal mark"),
        ("frame," + HEADER + lines(INDEXED[::-1], str), {}, "does not go up by one"),
    ],
    ids=range(12),
)
def test_a_doubtful_csv_file_is_refused_with_the_place_and_the_fix(text, keys, complaint):
    with pytest.raises(relaynet.InputError, match=re.escape(complaint)):
        trace(write(text), **keys)


@pytest.mark.parametrize(
    ("arrays", "complaint"),
    [
        ({"h": H[:3], "g": G[:3]}, "either axis could be time. Set channel.time_axis"),
        ({"h": np.ones((8, 4, 3)), "g": G}, "has shape (8, 4, 3)"),
        ({"a": H, "b": G}, "It holds a, b. Set channel.h_variable"),
        ({"h": np.array([{}, {}]), "g": G}, "pickled objects, which are never loaded"),
    ],
)
def test_a_doubtful_array_is_refused(arrays, complaint):
    np.savez("t.npz", **arrays)
    with pytest.raises(relaynet.InputError, match=re.escape(complaint)):
        trace("t.npz", frames=3)


def test_an_array_that_would_unpack_past_the_limit_is_refused():
    with zipfile.ZipFile("t.npz", "w") as archive, archive.open("h.npy", "w") as member:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**9, 3)}
        np.lib.format.write_array_header_1_0(member, header)
    with h5py.File("t.mat", "w") as file:
        file.create_dataset("h", (3, 10**9), float, compression="gzip")
    for name in ("t.npz", "t.mat"):
        with pytest.raises(relaynet.InputError, match="unpacks past the limit"):
            trace(name)


@pytest.mark.parametrize(
    ("h", "warning"),
    [
        (H * [1, 0, 1], r"zero throughout in the columns \[1\]"),
        (H * (np.arange(FRAMES) < 10)[:, None], "all zero in 2 rows, from row 10"),
        (H * np.exp(1j * np.arange(FRAMES) ** 2)[:, None], "incoherent from row to row"),
    ],
)
def test_a_suspicious_trace_draws_a_warning(h, warning):
    np.savez("t.npz", h=h, g=G)
    with pytest.warns(relaynet.InputWarning, match=warning):
        trace("t.npz")


def test_normalisation_is_explicit_and_reported():
    np.savez("t.npz", h=1000 * H, g=G)
    assert "used as given" in trace("t.npz").note
    unit = trace("t.npz", normalise="unit")
    assert np.mean(np.abs(unit.values) ** 2, axis=(0, 2, 3)) == pytest.approx(1)
    channel = {"model": "trace", "file": "t.npz", "normalise": "distances"}
    scenario = scenario_for("paper", frames=FRAMES, channel=channel)
    assert np.mean(np.abs(scenario.trace.values[:, 1, :, 0]) ** 2, axis=0) == pytest.approx(
        [1, 1 / 9, 1 / 25]
    )
    run = relaynet.run({"frames": FRAMES, "channel": channel}, engine="local")
    assert "scaled to mean power 1/d²" in run.summary["notes"][0]
    assert same_frames(run.folder, relaynet.replay(run.folder).folder)


@pytest.mark.parametrize("file", ["t.npz", "t.mat"])
@pytest.mark.parametrize(("name", "frames"), [("paper", 3), ("realistic", 30)])
def test_exported_channels_give_the_same_run(name, frames, file):
    run = relaynet.run(name, overrides={"frames": frames}, engine="local")
    assert invoke("export", run.folder, "--out", file).exit_code == 0
    keys = {"frames": frames, "channel": {"model": "trace", "file": file}}
    assert same_frames(run.folder, relaynet.run(name, overrides=keys, engine="local").folder)


NOISE = np.random.default_rng(1).normal(size=4000)


@pytest.mark.parametrize(
    "samples",
    [
        np.full(600, 0.3 + 0.2j, "<c8"),
        np.full(600, 0.5 + 0.5j, "<c16"),
        NOISE.astype("<f4"),
        (60 * NOISE).astype("<i2"),
        (6000 * NOISE).astype(">i2"),
        (127 + 20 * NOISE).astype("u1"),
    ],
    ids=lambda samples: samples.dtype.str,
)
def test_raw_samples_are_said_to_be_no_text(samples):
    samples.tofile("raw.sigmf-data")
    with pytest.raises(relaynet.InputError, match=r"raw\.sigmf-data: this is not a text file$"):
        trace("raw.sigmf-data")


@pytest.mark.parametrize(("scale", "mean_power"), [(2e-4, "-7. dB"), (3e3, r"\+7. dB")])
def test_coefficients_in_physical_units_draw_a_warning_with_the_cure(scale, mean_power):
    def run(**channel):
        relaynet.run({"frames": FRAMES, "channel": channel}, engine="local")

    np.savez("traced.npz", h=scale * H, g=scale * G)
    with pytest.warns(relaynet.InputWarning, match=f"h is {mean_power}.*channel.normalise"):
        run(model="trace", file="traced.npz")
    with pytest.warns(relaynet.InputWarning, match="scale channel.h and channel.g"):
        run(model="fixed", h=[scale] * 3, g=[scale] * 3)
    with warnings.catch_warnings(action="error", category=relaynet.InputWarning):
        run(model="trace", file="traced.npz", normalise="unit")
