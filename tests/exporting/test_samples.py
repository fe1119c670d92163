"""`export` to SigMF, read back with the package `sigmf`."""

import re
import tracemalloc

import numpy as np
import pytest
import sigmf

import relaynet
from relaynet.records.reader import read_frames
from tests.support.helpers import STORED, WITH_LINK, events
from tests.support.in_process import invoke, refusal_of
from tests.support.programs import EVENTFUL, doing, run_program

pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning:sigmf")


def exported(folder, name, *options):
    """The recording, and its samples with a row for each frame."""
    done = invoke("export", folder, "--out", f"{name}.sigmf-meta", *options)
    assert done.exit_code == 0
    recording = sigmf.fromfile(f"{name}.sigmf-meta")  # This checks the hash too.
    recording.validate()
    symbols = sum(recording.get_global_field(f"relaynet:{part}") for part in ("pilots", "data"))
    return recording, recording.read_samples().reshape(-1, symbols)


def test_a_receiver_finds_the_runs_own_bit_errors_in_the_samples(lab):
    keys = {"frames": 300, "network.snr_db": 2, "frame.channel_estimate": "whole"}
    keys |= {"frame.modulation": "qpsk", "events": events((150, "kill", 0))}
    run = relaynet.run({}, overrides=keys, engine="local")
    recording, y = exported(run.folder, "y", "--node", "destination", "--frames", "100-199")
    _, s = exported(run.folder, "s", "--node", "source", "--frames", "100-199")
    equalised = y[:, 10:] / y[:, :10].mean(axis=1, keepdims=True)
    errors = sum((part(equalised) * part(s[:, 10:]) < 0).sum(axis=1) for part in (np.real, np.imag))
    assert errors.sum() > 100
    assert errors.tolist() == read_frames(run.folder)["bit_errors"][100:200].tolist()

    annotations = recording.get_annotations()
    (kill,) = (entry for entry in annotations if "relaynet:action" in entry)
    assert (kill["core:label"], kill["core:sample_start"]) == ("kill relay 0", 50 * 50)
    annotations.remove(kill)
    assert [entry["relaynet:bit_errors"] for entry in annotations] == errors.tolist()
    assert [entry["core:sample_start"] for entry in annotations] == list(range(0, 5000, 50))
    assert recording.get_global_field("core:datatype") == "cf32_le"


def test_the_samples_of_all_nodes_obey_the_signal_model_through_every_event(lab):
    keys = EVENTFUL | {"beamformer.scheme": "delta", "radio.phase_bits": 2, "network.snr_db": 20}
    run = relaynet.run({}, overrides=keys | {"record.every": 50}, engine="local")
    h, g = np.transpose([run.channel(frame) for frame in range(120)], (1, 2, 0))[..., None]
    (_, s), (_, noise) = (exported(run.folder, n, "--node", n) for n in ("source", "destination"))
    for relay in range(6):
        options = ("--node", f"relay:{relay}", "--side")
        x, r = (exported(run.folder, f"{side}{relay}", *options, side)[1] for side in ("in", "out"))
        noise = noise - g[relay] * r
        is_reached = x.any(axis=1)
        assert np.var((x - 10 * h[relay] * s)[is_reached]) == pytest.approx(1, abs=0.06)
    assert is_reached.tolist() == [False] * 35 + [True] * 85
    assert np.var(noise) == pytest.approx(1, abs=0.05)


def test_a_link_budget_gives_the_rate_and_the_carrier(lab):
    run = relaynet.run(WITH_LINK | {"frames": 9}, engine="local")
    recording, y = exported(run.folder, "y", "--frames", "7")
    assert (len(y), recording.get_global_field("core:sample_rate")) == (1, 250e3)
    assert recording.get_captures() == [
        {"core:sample_start": 0, "core:global_index": 350, "core:frequency": 915e6}
    ]


def test_a_programs_crash_is_an_annotation_and_ends_its_samples(lab):
    run = run_program(doing("os.abort()"), 1, record__audit=False)
    recording, r = exported(
        run.folder, "r", "--node", "relay:1", "--side", "out", "--trust-plugins"
    )
    assert r.any(axis=1).tolist() == [True] * 5 + [False] * 7
    assert "SIGABRT" in recording.get_annotations()[5]["relaynet:reason"]


def test_a_run_of_an_earlier_release_has_samples_too(lab):
    folder = STORED / "run-events"
    assert len(exported(folder, "y")[1]) == relaynet.load(folder).summary["frames"]


def test_the_memory_does_not_grow_with_the_range(lab, monkeypatch):
    monkeypatch.setattr("relaynet.exporting.frames._BATCH_S", 0)
    keys = {"frames": 1500, "beamformer.scheme": "delta", "record.audit": False}
    run, peaks = relaynet.run({}, overrides=keys, engine="local"), []
    for last in (9, 99, 1499):
        tracemalloc.start()
        invoke("export", run.folder, "--frames", f"0-{last}", "--out", f"{last}.sigmf-meta")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 1400 * 100  # A frame's samples take 400 bytes.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out y.bin", r"must end in \.npz or \.mat .* \.sigmf-meta .* \.txt"),
        ("--out taken.sigmf-meta", r"taken\.sigmf-data: already exists"),
        ("--out absent/y.sigmf-meta", "absent: no such folder"),
        ("--out y.npz --frames 1", "all relays and frames"),
        ("--out y.sigmf-meta --frames 5-900", "This run has the frames 0-"),
        ("--out y.sigmf-meta --frames 5-4", "FIRST-LAST"),
        ("--out y.sigmf-meta --node relay:99", "one of relay:0 to relay:"),
        ("--out y.sigmf-meta --node medium", "must be source, destination"),
        ("--out y.sigmf-meta --node relay:1", "need --side in"),
        ("--out y.sigmf-meta --node source --side in", "the source has no such samples"),
        ("--out y.txt", "only a relay has lines"),
        ("--out y.txt --node relay:0", "has shared state"),
    ],
)
def test_a_wrong_request_is_refused_and_leaves_no_file(lab, options, message):
    (lab / "taken.sigmf-data").touch()
    assert re.search(message, refusal_of("export", STORED / "run", *options.split()))
    assert [path.name for path in lab.iterdir()] == ["taken.sigmf-data"]
