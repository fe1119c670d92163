"""Running the paper's studies, and putting their figures and claims in one folder."""

import shutil
from pathlib import Path

from relaynet.cluster.driver import RayOptions
from relaynet.display.pictures import add_study_plot, optional_pictures
from relaynet.paper.claims import judge_claims
from relaynet.progress import Report, Stage, prefixed
from relaynet.records import folders
from relaynet.records.results import StudyFolder
from relaynet.records.spreadsheets import write_csv
from relaynet.scenarios.raw import RawScenario, built_in
from relaynet.studies.grid import Grid
from relaynet.studies.runner import run_study

_STUDIES = ("snr", "gap", "relays", "ber", "forgetting", "doppler")
"""The short names of the built-in studies `paper-NAME`."""
_QUICK_DIVISOR = 40
"""A quick reproduction divides each study's trials by this number."""


def reproduce_paper(folder: Path, quick: bool, workers: int | None, report: Report) -> None:
    """Runs the paper's studies, and writes claims.csv and the figures into `folder`.

    A failure or an interruption is noted in the folder's summary instead of raised, and the same
    call resumes the work.
    """
    folders.prepare(folder, "reproduction", "")
    with folders.claim(folder, "reproduction", {}):
        with folders.noting_status() as summary:
            studies = {name: _run(name, folder, quick, workers, report) for name in _STUDIES}
            seconds = sum(study.summary["compute_seconds"] for study in studies.values())
            summary |= {"quick": quick, "compute_seconds": seconds, "claims": judge_claims(studies)}
            write_csv(folder / "claims.csv", summary["claims"])
        folders.write_summary(folder, summary)
    if summary["status"] == "finished":
        report(Stage("Drawing the figures"))
        with optional_pictures(folder):
            from relaynet.paper.plots import draw_figures

            draw_figures(studies, folder)


def _run(name: str, folder: Path, quick: bool, workers: int | None, report: Report) -> StudyFolder:
    """Runs or resumes one of the paper's studies in a subfolder, and returns its results."""
    path = built_in()[f"paper-{name}"]
    raw = RawScenario.read(path)
    if quick:
        raw = raw.override({"study.trials": max(1, raw.get("study.trials") // _QUICK_DIVISOR)})
    run_study(Grid.of(raw), folder / path.stem, workers, RayOptions(), prefixed(report, path.stem))
    folders.require_finished(folder / path.stem)
    add_study_plot(folder / path.stem)
    shutil.copyfile(path, folder / path.name)
    return StudyFolder(folder / path.stem)
