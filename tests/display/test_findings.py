"""The opening of a study's report: what was studied, and what was found."""

import html
import shutil

import pytest

import relaynet
from relaynet.display.findings import progress_in_words, scaling_findings, study_findings
from relaynet.display.html import write_report
from relaynet.display.study_setup import scaling_setup, study_setup
from relaynet.records import folders
from relaynet.scenarios.raw import RawScenario, built_in
from relaynet.studies import tables
from relaynet.studies.grid import Grid
from tests.support.helpers import STORED
from tests.support.in_process import study_in_process

STUDIES = [name for name in built_in() if RawScenario.read(name).is_study]


def begun(definition, folder):
    """Leaves in the folder what a study writes before its first trial, and returns its grid."""
    grid = Grid.of(RawScenario.read(definition))
    with folders.claim(folder, "study", tables.describe(grid)):
        tables.store_grid(grid, folder)
    return grid


def point(snr_db, margin=0.5, reliable=1, **labels):
    snr = {"mean_snr_db_low": snr_db - margin, "mean_snr_db_high": snr_db + margin}
    snr |= {"mean_snr_db": snr_db, "mean_snr_db_reliable": reliable}
    return labels | snr | {"target_snr_db": 10, "mean_gap": 0.1}


def findings_of(swept, *rows, **summary):
    return study_findings({"results": rows, **summary}, swept)


@pytest.mark.parametrize("name", STUDIES)
def test_every_built_in_study_is_described_with_its_points_cases_and_trials(name, tmp_path):
    grid = begun(name, tmp_path)
    sentence, lines = study_setup(tmp_path)
    lines, first = dict(lines), grid.points[0]
    assert sentence.startswith(f"This study has {len(grid.points)} points")
    assert lines["Trials"].startswith(
        f"{grid.settings.trials:,} for each point, of {first.scenario.frames:,} frames"
    )
    for each in grid.points:
        assert each.scenario.beamformer.scheme in lines["Scheme"]
        assert f"{each.labels.get('case', '')}:" in lines.get("Cases", ":")
        assert all(f"{key}: " in lines["Swept"] for key in each.labels if key != "case")
    assert (lines["Faults"] != "none") == any(p.scenario.has_faults for p in grid.points)


def test_a_study_without_results_has_a_report_of_what_it_is_to_study(tmp_path):
    begun("resilience", tmp_path)
    page = html.unescape(write_report(tmp_path, False).read_text())
    for words in (
        "one for each combination of 5 values of churn.crash and 2 values of membership.birth",
        "8 relays; a nominal SNR of 12 dB; a target SNR of 10 dB",
        "a relay crashes with probability 0.0001 to 0.01 in each frame",
        "was interrupted, and has written no summary of its results",
    ):
        assert words in page
    assert ("What was found" in page, "<img" in page) == (False, False)


def test_a_study_is_described_without_the_files_that_it_named(tmp_path):
    (tmp_path / "places.csv").write_text("x,y\n" + "1,0.5\n" * 5)
    (tmp_path / "events.csv").write_text("frame,action,relay\n3,kill,4\n")
    files = {
        "geometry.relays": str(tmp_path / "places.csv"),
        "events": str(tmp_path / "events.csv"),
    }
    begun(files | {"sweep": {"radio.phase_bits": [None, 2]}}, tmp_path)
    for path in tmp_path.glob("*.csv"):
        path.unlink()
    lines = dict(study_setup(tmp_path)[1])
    assert lines["Network"].startswith("a nominal SNR of 18 dB; the relays at the places in")
    assert lines["Faults"].endswith("events.csv")
    assert lines["Swept"] == "radio.phase_bits: unset and 2"
    assert lines["Other keys"] == "radio.phase_bits = 2 (at some points)"


def test_older_and_unfinished_studies_tell_what_they_have():
    for folder in STORED.glob("study*"):
        sentence, _ = study_setup(folder)
        assert sentence.startswith("This study") == (folder.name != "study-refused-cases")
    half = relaynet.load(STORED / "study-half")
    assert "results for 2 of its 3 points, from 90 to 160 trials" in progress_in_words(half.summary)
    assert study_findings(half.summary, half.swept) == [
        "The BER ranges from 3.2e-03 to 7.5e-03.",
        "Among the cases, too few intervals are reliable to compare the BER.",
    ]


def test_nothing_is_concluded_from_results_that_are_known_to_be_wrong(tmp_path):
    with pytest.warns(relaynet.InputWarning, match="wrong in row"):
        report = write_report(shutil.copytree(STORED / "study-two-parts", tmp_path / "s"), False)
    assert "What was found" not in report.read_text()


@pytest.mark.parametrize(
    ("other", "claim"),
    [
        (point(12), "'b' has the higher mean SNR, by 3.0 dB."),
        (point(7), "'a' has the higher mean SNR, by 2.0 dB."),
        (point(12, idealised=1), "'b' (idealised) has the higher mean SNR, by 3.0 dB."),
        (point(9.9), "the intervals set none apart from all others in the mean SNR."),
        (point(12, reliable=0), "too few intervals are reliable to compare the mean SNR."),
    ],
)
def test_cases_differ_only_if_reliable_intervals_are_apart(other, claim):
    level, effect = findings_of(["case"], point(9, case="a"), other | {"case": "b"})
    assert effect == f"Among the cases, {claim}"
    assert ("case 'a'" in level) == ("higher" in claim)


def test_a_finding_says_at_which_points_it_holds():
    snrs_db = {"a": [5, 9, 15], "b": [8, 9.2, 5], "c": [1, 2, 1.5]}
    rows = [point(db, case=c, n=n) for c, own in snrs_db.items() for n, db in enumerate(own)]
    assert findings_of(["n", "case"], *rows) == [
        "The mean SNR ranges from 1.0 dB (case 'c') to 15.0 dB (n 2, case 'a'). It reaches the "
        "target of 10 dB at 1 of 9 points.",
        "Among the cases, 'b' has the highest mean SNR for n 0, by 3.0 dB; 'a' has the highest "
        "mean SNR for n 2, by 10.0 dB; 'c' has the lowest mean SNR for all 3 values of n, by "
        "3.5 dB to 7.0 dB.",
        "With n at 2 rather than 0, the mean SNR is higher for case 'a', by 10.0 dB; the mean SNR "
        "is lower for case 'b', by 3.0 dB.",
    ]
    unfinished = findings_of(["n", "case"], *rows[:-1])
    assert "(n 2" in unfinished[0]
    assert "for n 2" not in unfinished[1]


def test_the_findings_on_events_count_the_links_that_did_not_come_back():
    kill = {"action": "kill", "link_event_count": 10, "link_recovered": 10, "snr_lost_db_q50": 1}
    kills = [kill | {"link_recovery_frames_q90": frames} for frames in (4, 30)]
    *_, found = findings_of([], point(12), recovery=kills)
    assert found.endswith(
        "20 of 20. At every point, nine in ten needed at most 30 frames for that."
    )
    kills[1] |= {"link_recovered": 2, "link_recovery_frames_q90": None, "snr_lost_db_q50": None}
    *_, found = findings_of([], point(12), recovery=kills)
    assert "a median of 1.0 dB to the whole signal" in found
    assert found.endswith("after 12 of 20.")


def test_one_point_of_a_baseline_is_told_with_its_interval_or_as_having_no_signal():
    keys = {"frames": 1, "beamformer.scheme": "none", "network.relays": 2, "study.trials": 5000}
    study = study_in_process(keys)
    snr, low, high = (study.results[f"mean_snr_db{end}"][0] for end in ("", "_low", "_high"))
    assert study_findings(study.summary, [])[0] == (
        f"The mean SNR is {snr:.1f} dB, with a 95% interval of {low:.1f} dB to {high:.1f} dB. "
        "That mean reaches the target of 10 dB."
    )
    assert dict(study_setup(study.folder)[1])["Scheme"] == "the baseline none"
    dead = study_in_process(keys | {"channel": {"model": "fixed", "h": [1, 1], "g": [1, -1]}})
    assert study_findings(dead.summary, [])[0].startswith("No signal reached the destination.")


def test_an_older_scaling_study_tells_what_it_has():
    rows = folders.read_summary(STORED / "scale")["results"]
    lines = dict(scaling_setup(STORED / "scale", rows)[1])
    assert lines["Network"].startswith("4 or 8 relays")
    assert lines["Trials"].startswith("40 for each point, of 180 to 260 frames each")
    assert scaling_findings(rows) == [
        "With 8 relays, the mean gap is first under 10% in frame 60 and the control takes 3.00 "
        "bits a frame."
    ]
