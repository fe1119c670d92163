"""What is printed of a link, in cases where the gap alone would mislead."""

import re

import pytest
from matplotlib.figure import Figure

import relaynet
from relaynet.display.run_words import events_in_words, recoveries, run_lines
from relaynet.display.study_words import study_listings
from tests.support.helpers import events
from tests.support.in_process import study_in_process

DELTA = {"frames": 300, "network": {"relays": 16, "snr_db": 4}, "beamformer.scheme": "delta"}


def rows_of(listing):
    """A printed table, as a list of rows that map titles to cells."""
    return [dict(zip(listing.header, row, strict=True)) for row in listing.rows]


def tables_of(study):
    return list(map(rows_of, study_listings(study.summary, study.swept)))


def test_a_dead_link_with_no_gap_is_told_as_dead_in_one_row():
    run = relaynet.run(DELTA | {"events": events((200, "kill", "1-15"))}, engine="local")
    assert run.summary["gap"] == pytest.approx(0)
    lines, (row,) = dict(run_lines(run.summary)), rows_of(recoveries(run.summary))
    assert lines["SNR"].startswith("-11.9 dB, which is 21.9 dB under the target of 10 dB")
    assert lines["BER"].startswith("0.46")
    cells = [row[title] for title in ("event", "SNR before", "SNR after", "back at target")]
    assert cells == ["kill 15 relays", "10.4 dB", "-11.9 dB", "never"]
    assert "noticed in" not in row  # Under own state, the destination notices nothing.


def summary_with(*changes):
    """The summary of a run with a copy of its one event for each of the changes to that event."""
    summary = relaynet.run({"frames": 9, "events": events((4, "kill", 0))}, engine="local").summary
    return summary | {"events": [summary["events"][0] | change for change in changes]}


def test_the_relays_of_a_lost_host_share_a_row_that_says_where_when_and_why():
    lost = {"cause": "observed", "host": "node2", "reason": "its host was lost"}
    summary = summary_with(
        *(lost | {"relay": i, "time": f"2027-01-02T16:00:{40 - i}.5+01:00"} for i in range(30)),
        {"relay": 30, "cause": "observed", "host": "node3", "reason": "its process died"},
        *({"relay": 31 + i, "cause": "observed", "reason": f"code {i}"} for i in range(4)),
        {"frame": 5, "cause": "observed", "time": "noon"},
    )
    assert [(row["event"], row["cause"]) for row in rows_of(recoveries(summary))] == [
        ("kill 30 relays", "observed on node2 at 2027-01-02 15:00:11 UTC: its host was lost"),
        ("kill 30", "observed on node3: its process died"),
        ("kill 4 relays", "observed: code 0; code 1; 2 other reasons"),
        ("kill 0", "observed"),
    ]


def test_a_block_is_told_with_its_loss_and_its_hop_and_the_figure_marks_it():
    story = [
        {"frame": 10, "action": "block", "relay": "0-4", "db": 12.5, "hop": "source"},
        {"frame": 10, "action": "block", "relay": 5},
        {"frame": 20, "action": "unblock", "relay": "all"},
        {"frame": 30, "action": "deafen", "relay": 2},
    ]
    run = relaynet.run(DELTA | {"frames": 40, "events": story}, engine="local")
    assert [row["event"] for row in rows_of(recoveries(run.summary))] == [
        "block 5 relays by 12.5 dB on the hop from the source",
        "block 5 by 20 dB on the hop to the destination",
        "unblock 6 relays",
        "deafen 2",
    ]
    marks = [text.get_text() for text in run.plot(Figure().gca()).texts]
    assert marks == ["2 events", "unblock 6 relays", "deafen 2"]


def test_an_event_in_a_frame_that_never_ran_is_not_told():
    summary = summary_with({"frame": 9, "link_recovery_frames": None})
    assert (recoveries(summary).rows, events_in_words(summary)) == ([], [])


def test_the_first_learning_is_no_recovery_in_a_run_or_a_study():
    keys = DELTA | {"target_snr_db": 7, "events": events((2, "kill", 0), (200, "hang", 1))}
    summary = relaynet.run(keys, engine="local").summary
    assert summary["events"][0]["link_recovery_frames"] > 0
    assert [row[-1] for row in recoveries(summary).rows] == ["not yet reached", "stayed there"]
    assert events_in_words(summary)[0].startswith("1 event came before the SNR had first reached")
    kill, hang = tables_of(study_in_process(keys | {"study.trials": 4}))[2]
    assert kill["frames back to target"] == "not yet reached"
    assert hang["frames back to target"].startswith("0, ")


def test_a_table_has_a_gap_only_if_all_its_rows_share_the_optimum():
    def gaps(*schemes):
        keys = {"frames": 4, "study.trials": 3, "beamformer.constraint": "sum", "network.relays": 8}
        _, rows, _ = tables_of(study_in_process(keys | {"sweep.beamformer.scheme": schemes}))
        return [{title: cell for title, cell in row.items() if "gap" in title} for row in rows]

    assert gaps("steer", "random-phase") == [{}, {}]
    assert gaps("optimal-limited", "random-phase")[0] == {"last gap to EGC": "beats EGC"}


def test_a_printed_value_lies_within_its_printed_interval():
    keys = {"frames": 1, "beamformer.scheme": "none", "study.trials": 200_000}
    link, further, _ = tables_of(study_in_process(keys | {"sweep.network.snr_db": [0, 2, 4]}))
    cells = [cell for row in link + further for cell in row.values() if " to " in cell]
    assert len(cells) == 15
    for cell in cells:
        value, low, high = map(float, re.findall(r"-?[\d.]+(?:e-\d+)?", cell))
        assert low <= value <= high, cell


def test_relays_that_cancel_each_other_lose_all():
    channel = {"model": "fixed", "h": [1, 1], "g": [1, -1]}
    keys = {"frames": 1, "network.relays": 2, "channel": channel, "beamformer.scheme": "none"}
    (row,), *_ = tables_of(study_in_process(keys))
    assert (row["SNR in dB"], row["loss in dB"]) == ("no signal", "all")
