"""Studies of failures: recovery, and what each scheme does about a relay that goes wrong."""

import numpy as np
import pytest
import scipy.io

import relaynet
from relaynet.display.html import write_report
from relaynet.emulation.recovery import History, recoveries
from relaynet.messages.records import Event
from relaynet.quality import NEVER
from relaynet.scenarios.keys import PAPER_SCHEMES, SCHEMES
from relaynet.studies.event_tally import recovery_rows, spread_rows
from tests.support.helpers import dotted, events, ideal, outcomes_of, point_of, tally_of
from tests.support.in_process import study_in_process

PLANNED = [{"frame": 100, "action": "kill", "share": 1 / 3}, *events((160, "join", 6))]
KEYS = ideal(frames=190, network={"relays": 6, "max_relays": 7}, events=PLANNED)


def histories_of(trials, **keys):
    found = []
    outcomes_of(point_of(**keys), range(trials), lambda history, _: found.append(history))
    return found


@pytest.mark.parametrize(
    ("trials", "keys"),
    [(400, {}), (400, {"beamformer__scheme": "optimal"}), (6, {"study__engine": "nodes"})],
    ids=["kernel", "baseline", "nodes"],
)
def test_churn_follows_its_stationary_law(trials, keys):
    churn = {"birth": 0.06, "crash": 0.015, "departure": 0.005}
    network = {"network__relays": 5, "beamformer__constraint": "per-relay", "churn": churn}
    link = tally_of(trials, **ideal(frames=600, study__warmup=100, **network, **keys)).link()
    # Under this constraint a newcomer sends at once, and one that leaves is silent at once.
    assert link["mean_active"] == pytest.approx(5 * 0.06 / 0.08, abs=0.6 / np.sqrt(trials))


def test_a_network_is_out_whenever_churn_has_left_it_no_relay():
    keys = ideal(frames=600, network__relays=2, churn={"birth": 0.06, "crash": 0.02})
    keys |= {"study": {"warmup": 100, "outage_snr_db": -100}, "beamformer__constraint": "per-relay"}
    link = tally_of(1000, **keys).link()
    assert link["outage_low"] < (0.02 / 0.08) ** 2 < link["outage_high"] < 0.07


def test_the_table_has_the_trials_own_quantiles_and_counts_those_that_never_recovered():
    histories, tally = histories_of(200, **KEYS), tally_of(200, **KEYS)
    lost_db, frames = (np.array(column) for column in zip(*map(recoveries, histories), strict=True))
    waits = np.where(frames == NEVER, np.inf, frames)
    rows = {row["action"]: row for row in recovery_rows(tally.events)}
    assert 0 < rows["join"]["recovered"] < rows["join"]["events"] == 200
    assert (rows["join"]["recovery_frames_q99"], rows["kill"]["events"]) == (np.inf, 400)
    assert (rows["kill"]["noticed_frames_q99"], rows["join"]["noticed_frames_q99"]) == (4, 0)
    for action, columns in (("kill", slice(2)), ("join", slice(2, 3))):
        assert rows[action]["recovered"] == np.isfinite(waits[:, columns]).sum()
        for level in (50, 90):
            for name, values in (("recovery_frames", waits), ("snr_lost_db", lost_db)):
                wanted = np.percentile(values[:, columns], level, method="inverted_cdf")
                assert rows[action][f"{name}_q{level}"] == pytest.approx(wanted, abs=0.005)

    snrs = np.array([history.snr_db for history in histories])
    for row in spread_rows(tally.events, 190):
        column = snrs[:, {"kill": 100, "join": 160}[row["action"]] + row["offset"]]
        wanted = np.percentile(column, 10, method="inverted_cdf")
        assert (row["events"], row["snr_db_q10"]) == (200, pytest.approx(wanted, abs=0.051))


def test_the_links_recovery_has_the_quantiles_of_the_trials_that_had_reached_the_target():
    keys = ideal(
        frames=400, network__relays=4, target_snr_db=15, events=events((100, "kill", "0-1"))
    )
    waits = []
    for history in histories_of(300, **keys):
        holds = [(history.snr_db[start : start + 10] >= 15).all() for start in range(391)]
        if any(holds[:91]) or holds[100]:
            waits.append(next((t - 100 for t in range(100, 391) if holds[t]), np.inf))
    (row,) = recovery_rows(tally_of(300, **keys).events)
    assert (row["link_event_count"], row["link_recovered"]) == (
        len(waits),
        np.isfinite(waits).sum(),
    )
    assert (
        0
        < row["link_recovery_frames_q50"]
        == np.percentile(waits, 50, method="inverted_cdf")
        < np.inf
    )
    assert row["link_recovery_frames_q99"] == np.inf


def test_a_studys_first_trial_recovers_as_the_run_does():
    run = relaynet.run({}, overrides=dotted(KEYS), engine="local")
    lost_db, frames = recoveries(*histories_of(1, **KEYS))
    told = run.summary["events"]
    assert frames.tolist() == [
        NEVER if e["recovery_frames"] is None else e["recovery_frames"] for e in told
    ]
    assert lost_db == pytest.approx([event["snr_lost_db"] for event in told])


def test_a_total_outage_loses_all_and_never_recovers():
    (row,) = recovery_rows(tally_of(3, **ideal(events=events((9, "kill", "0-2")))).events)
    assert (row["events"], row["noticed"], row["recovered"]) == (9, 9, 0)
    assert row["snr_lost_db_q50"] == row["recovery_frames_q50"] == np.inf


@pytest.mark.parametrize(
    ("gaps", "frames"),
    [
        ([0, 0, 0, 0, 0, 0, 1, 0], [0, 0]),
        ([0, 0, 1, 0, 0, 0, 0, 0], [2, 0]),
        ([0, 1, 0, 0, 1, 1, 0, 0], [5, 1]),
        ([0, 0, 0, 0, 1, 1, 1, 1], [NEVER, NEVER]),
    ],
)
def test_a_lucky_frame_is_no_recovery_from_a_garbling_relay(gaps, frames):
    log = [Event(**event) for event in events((1, "garble", 0), (5, "resume", 0))]
    history = History(log, np.full(2, NEVER), np.zeros(8), np.array(gaps, dtype=float), lag=1)
    assert recoveries(history).frames.tolist() == frames


@pytest.mark.parametrize(
    ("stretches", "frames"),
    [([0, 30, 1], NEVER), ([0, 30, 4], NEVER), ([0, 30, 5], 30), ([8, 2, 15], NEVER), ([12], 0)],
)
def test_the_last_frames_of_an_endless_fault_must_be_good_beyond_luck(stretches, frames):
    """The stretches of frames are good and bad in turn."""
    gaps = np.repeat(np.resize([0.0, 1.0], len(stretches)), stretches)
    log = [Event(frame=0, action="garble", relay=0)]
    history = History(log, np.full(1, NEVER), np.zeros(len(gaps)), gaps, lag=None)
    assert recoveries(history).frames.tolist() == [frames]


def test_a_baseline_sticks_and_garbles_too():
    channel = {"model": "fixed", "h": [1, 1], "g": [1, 1]}
    planned = events((5, "stick", 0), (10, "kill", 1), (20, "join", 1), (20, "garble", 1))
    keys = {"beamformer__scheme": "optimal", "network__relays": 2, "frames": 2020}
    (history,) = histories_of(1, channel=channel, events=planned, **keys)
    snr = 10 ** (history.snr_db / 10)
    gain = 10**1.8 / (10**1.8 + 1)
    assert snr[10] == pytest.approx(10**1.8 * gain / 2 / (1 + gain / 2))
    assert snr[20:].mean() == pytest.approx(snr[0] / 2, rel=0.05)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_only_take_reject_stays_locked_after_a_relay_has_garbled(scheme):
    def share_far_off(planned):
        keys = {"beamformer__scheme": scheme, "frame__estimation": "ideal", "events": planned}
        keys |= {"beamformer__step": 0.1 if scheme in PAPER_SCHEMES else "auto", "frames": 600}
        return np.mean(outcomes_of(point_of(**keys), range(200)).gaps[-1] > 0.15)

    after_garbling = share_far_off(events((10, "garble", "strongest"), (60, "resume", "strongest")))
    excess = after_garbling - share_far_off([])
    assert excess > 0.2 if scheme == "take-reject" else abs(excess) < 0.03


def test_a_study_with_events_has_its_tables_pictures_and_notes(tmp_path):
    overrides = dotted(KEYS)
    overrides |= {"events": [*PLANNED, *events((170, "hang", 0))], "study.trials": 40}
    sweep = {"membership.birth": ["restart", "catch-up"], "network.snr_db": [6, 12]}
    study = study_in_process({"sweep": sweep}, overrides=overrides, out=tmp_path)
    assert study.summary["engines"] == ["trial kernel"]
    assert study.recovery["action"].tolist() == ["join", "kill", "hang"] * 4
    hung = study.recovery["events"][2]
    assert f"{40 - hung} planned events of its 40 trials had become" in study.summary["notes"][0]
    assert (np.diff(study.results["outage"].reshape(2, 2)) < 0).all()
    stored = scipy.io.loadmat(tmp_path / "results.mat", simplify_cells=True)
    assert stored["recovery"]["recovered"].tolist() == study.recovery["recovered"].tolist()

    outage = study.plot(what="outage")
    assert outage.containers[0].lines[0].get_ydata() == pytest.approx(study.results["outage"][:2])
    assert len(study.plot(what="events").collections) > 1
    page = write_report(tmp_path, False).read_text()
    assert all(words in page for words in ("target of 10 dB", "<h2>Events", "never"))

    before = (tmp_path / "recovery.csv").read_bytes()
    (tmp_path / "tallies/point-3.npz").unlink()
    relaynet.study({"sweep": sweep}, overrides=overrides, out=tmp_path, workers=2)
    assert (tmp_path / "recovery.csv").read_bytes() == before
