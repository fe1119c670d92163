"""How a run, a study and an audit show themselves in a notebook."""

from collections.abc import Mapping
from typing import Any

from relaynet.auditing.verdict import AuditResult
from relaynet.display import study_words, words
from relaynet.display.markup import encode, render
from relaynet.display.plots.files import study_figure
from relaynet.display.plots.runs import plot_run
from relaynet.display.plots.style import figure
from relaynet.records.runs import RunFolder
from relaynet.records.studies import StudyFolder

_MOST_ROWS = 20
_MOST_NOTES = 5


def run_html(run: RunFolder) -> str:
    summary, picture = run.summary, None
    if summary["status"] != "running" and len(run.snr_db):
        with figure(size=(8, 2.8)) as (canvas, axes):
            plot_run(run, axes[0], "snr")
            picture = ("The SNR over the frames", encode(canvas))
    return render(
        "notebook.html",
        title=f"Run {words.readable(run.folder.name)}: {summary['status']}",
        lines=words.run_lines(summary),
        picture=picture,
        listings=[words.recoveries(summary).first(_MOST_ROWS, 'summary["events"]')],
        notes=_notes(summary),
    )


def study_html(study: StudyFolder) -> str:
    summary, picture, listings = study.summary, None, []
    if summary.get("results"):
        with study_figure(study) as canvas:
            picture = ("Curves, with 95% intervals", encode(canvas))
        listings = study_words.study_listings(summary, study.swept)
    return render(
        "notebook.html",
        title=f"Study {words.readable(study.folder.name)}: {summary['status']}",
        picture=picture,
        listings=[listing.first(_MOST_ROWS, "its tables") for listing in listings],
        notes=_notes(summary),
    )


def audit_html(audit: AuditResult) -> str:
    return render("notebook.html", title=audit.verdict, listings=words.audit_listings(audit))


def _notes(summary: Mapping[str, Any]) -> list[str]:
    verdict = summary.get("audit", {}).get("verdict")
    notes = [summary.get("error"), *summary.get("notes", [])[:_MOST_NOTES], verdict]
    return [words.readable(note) for note in notes if note]
