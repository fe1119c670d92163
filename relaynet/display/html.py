"""Results as HTML: the report.html of a result folder, and what a notebook shows of a result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from relaynet.auditing.verdict import AuditResult, audit_folder
from relaynet.display import findings, run_words, study_words, words
from relaynet.display.plots.files import study_figure
from relaynet.display.plots.maps import close_ups, power_shares
from relaynet.display.plots.report_panels import (
    Picture,
    close_up_picture,
    map_picture,
    run_pictures,
    scaling_pictures,
    study_pictures,
)
from relaynet.display.plots.runs import plot_run
from relaynet.display.plots.style import figure
from relaynet.display.study_setup import scaling_setup, study_setup
from relaynet.display.words import listing_of
from relaynet.errors import InputError
from relaynet.inputs.documents import MAX_BYTES
from relaynet.inputs.text import read_text
from relaynet.records import folders
from relaynet.records.results import RunFolder, StudyFolder, summary_so_far
from relaynet.records.spreadsheets import read_csv
from relaynet.studies.corrections import warn_of_wrong_results

_AUDIT_S = 8.0
"""The seconds that a report spends on auditing a run. A long run is audited only in part."""
_LONG_CELL, _COLUMN_SPACING = 24, 2
"""In characters: the most room that a table's cell needs, and the room between two columns."""
_MOST_CLOSE_UPS = 32
"""A map that needs more has none, since they would take too long to draw and to look through."""
_MOST_REPORT_ROWS = 500
_MOST_SOURCE_CHARACTERS = 200_000
_MOST_NOTEBOOK_ROWS = 20
_MOST_NOTEBOOK_NOTES = 5

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    trim_blocks=True,
)


def write_report(folder: Path, trust_plugins: bool) -> Path:
    """Writes report.html into the folder of a run, study or scaling study, and returns its path.

    The report of a run that has ended includes an audit, which may run the folder's plug-ins only
    with `trust_plugins`.

    Raises:
        InputError: The folder is damaged, or holds several studies.
    """
    kind = folders.read_manifest(folder).get("kind")
    summary = folders.read_summary(folder)
    try:
        if kind == "run":
            content = _run_report(RunFolder(folder), trust_plugins)
        elif kind == "study":
            content = _study_report(StudyFolder(folder))
        elif kind == "scale":
            content = _scaling_report(folder, summary)
        else:
            raise InputError(f"{folder}: holds several studies. Name one of their folders.")
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder}: its results are damaged ({error!r})") from None
    page = _render(
        "report.html",
        kind="scaling study" if kind == "scale" else kind,
        name=words.readable(folder.resolve().name),
        summary=summary,
        least_width=_least_width,
        **content,
    )
    with folders.replacing(folder / "report.html") as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
    return folder / "report.html"


def _run_report(run: RunFolder, trust_plugins: bool) -> dict[str, Any]:
    """Returns the template's variables for the report of a run."""
    summary, has_frames = summary_so_far(run), len(run.snr_db) > 0
    return {
        "opening": run_words.what_happened(run.scenario, summary),
        "lines": run_words.run_lines(summary),
        "pictures": run_pictures(run) if has_frames else [],
        "listings": [run_words.recoveries(summary).first(_MOST_REPORT_ROWS, "events.jsonl")],
        "map": _map_section(run) if has_frames and run.positions is not None else None,
        "source": _scenario_text(run.folder / "scenario.toml"),
        # An audit would take the processor from a live run, which is audited at its end anyway.
        **({} if summary["status"] == "running" else _audit_section(run, trust_plugins)),
    }


def _audit_section(run: RunFolder, trust_plugins: bool) -> dict[str, Any]:
    """Audits a run, and returns the template's variables for the verdict and its evidence."""
    audit = audit_folder(run.folder, trust_plugins, _AUDIT_S, with_programs=False)
    return {
        "audit": audit,
        "audit_was_cut": 0 < audit.frames < len(run.snr_db),
        "has_programs": bool(run.scenario["programs"]),
        "evidence": words.audit_listings(audit),
    }


def _map_section(run: RunFolder) -> dict[str, Any]:
    """Returns the pictures of a run's map, and a table in which each relay can be looked up."""
    assert run.positions is not None
    parts, (frame, shares) = close_ups(run), power_shares(run)
    whole = map_picture(run, with_numbers=not parts)
    shown = dict(enumerate(parts, 1)) if len(parts) <= _MOST_CLOSE_UPS else {}
    part_of = {relay: str(number) for number, relays in shown.items() for relay in relays}
    rows = [
        {
            "relay": str(relay),
            "x": f"{x:z.5g}",
            "y": f"{y:z.5g}",
            f"power in frame {frame:,}": f"{share:.3g}%",
            "close-up": part_of.get(relay, "-"),
        }
        for relay, ((x, y), share) in enumerate(zip(run.positions, shares, strict=True))
    ]
    return {
        "whole": whole,
        "has_numbers": not parts,
        "close_ups": [close_up_picture(run, f"Close-up {n}", part) for n, part in shown.items()],
        "places": listing_of("The place of each relay", rows),
    }


def _study_report(study: StudyFolder) -> dict[str, Any]:
    """Returns the template's variables for the report of a study."""
    summary, wrong = study.summary, warn_of_wrong_results(study.folder)
    opening, lines = study_setup(study.folder)
    listings = study_words.study_listings(summary, study.swept)
    has_results = bool(summary.get("results"))
    return {
        "opening": opening,
        "warnings": [findings.progress_in_words(summary), *wrong],
        "setup": lines,
        # Nothing is concluded from results that are known to be wrong.
        "findings": findings.study_findings(summary, study.swept)
        if has_results and not wrong
        else [],
        "pictures": study_pictures(study) if has_results else [],
        "listings": [shown.first(_MOST_REPORT_ROWS, "the CSV files") for shown in listings],
        "source": _scenario_text(study.folder / "study.toml"),
    }


def _scaling_report(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """Returns the template's variables for the report of a scaling study."""
    results, table = summary.get("results", []), folder / "scale.csv"
    opening, lines = scaling_setup(folder, results)
    return {
        "opening": opening,
        "warnings": [findings.progress_in_words(summary)],
        "setup": lines,
        "findings": findings.scaling_findings(results) if results else [],
        "pictures": scaling_pictures(read_csv(table)) if table.exists() else [],
        "listings": study_words.scaling_listings(results),
    }


def _scenario_text(path: Path) -> str:
    """Returns the text of a scenario or study file, cut short if it is too long for a report."""
    text = read_text(path, MAX_BYTES)
    if len(text) > _MOST_SOURCE_CHARACTERS:
        return f"{text[:_MOST_SOURCE_CHARACTERS]}\n..."
    return text


def run_html(run: RunFolder) -> str:
    """Returns what a notebook shows of a run: its main figures, its SNR plot and its events."""
    summary, picture = run.summary, None
    if summary["status"] != "running" and len(run.snr_db):
        summary = summary_so_far(run)
        with figure(size=(8, 2.8)) as (canvas, axes):
            plot_run(run, axes[0], "snr")
            picture = Picture.of("The SNR over the frames", canvas)
    return _render(
        "notebook.html",
        title=f"Run {words.readable(run.folder.name)}: {summary['status']}",
        lines=run_words.run_lines(summary),
        picture=picture,
        listings=[run_words.recoveries(summary).first(_MOST_NOTEBOOK_ROWS, 'summary["events"]')],
        notes=_notebook_notes(summary),
    )


def study_html(study: StudyFolder) -> str:
    """Returns what a notebook shows of a study: its standard figure and its tables."""
    summary, picture, listings = study.summary, None, []
    if summary.get("results"):
        with study_figure(study) as canvas:
            picture = Picture.of("Curves, with 95% intervals", canvas)
        listings = study_words.study_listings(summary, study.swept)
    return _render(
        "notebook.html",
        title=f"Study {words.readable(study.folder.name)}: {summary['status']}",
        picture=picture,
        listings=[listing.first(_MOST_NOTEBOOK_ROWS, "its tables") for listing in listings],
        notes=_notebook_notes(summary),
    )


def audit_html(audit: AuditResult) -> str:
    """Returns what a notebook shows of an audit: its verdict and its tables of evidence."""
    return _render("notebook.html", title=audit.verdict, listings=words.audit_listings(audit))


def _notebook_notes(summary: Mapping[str, Any]) -> list[str]:
    """Returns a result's error, its first notes and its audit's verdict, as far as it has them."""
    verdict = summary.get("audit", {}).get("verdict")
    notes = [summary.get("error"), *summary.get("notes", [])[:_MOST_NOTEBOOK_NOTES], verdict]
    return [words.readable(note) for note in notes if note]


def _least_width(listing: words.Listing) -> int:
    """Returns about how many characters wide a table is when its cells have wrapped.

    Text wraps between words, except within a bracket, and a long text needs room for a few words.
    """

    def width(cell: str) -> int:
        value, _, bracket = cell.partition(" (")
        longest = max(*map(len, value.split(" ")), len(bracket) + 1, len(cell) // 3)
        return min(longest, _LONG_CELL)

    columns = zip(listing.header, *listing.rows, strict=True)
    return sum(max(map(width, column)) + _COLUMN_SPACING for column in columns)


def _render(template: str, **content: Any) -> str:
    return _TEMPLATES.get_template(template).render(**content)
