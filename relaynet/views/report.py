"""One self-contained HTML file for a run, a study or a scaling study."""

import base64
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from relaynet.errors import InputError
from relaynet.inputs.documents import MAX_BYTES
from relaynet.inputs.text import read_text
from relaynet.isolation.verdict import audit_folder
from relaynet.records import folders
from relaynet.records.runs import RunFolder
from relaynet.records.studies import StudyFolder
from relaynet.views import study_words, words
from relaynet.views.plots.files import scaling_figure, study_figure
from relaynet.views.plots.runs import plot_errors, plot_run, plot_weights
from relaynet.views.plots.style import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AUDIT_S = 8.0
_MOST_ROWS = 500
_MOST_SOURCE_CHARACTERS = 200_000


def write_report(folder: Path, trust_plugins: bool) -> Path:
    kind = folders.read_manifest(folder).get("kind")
    summary = folders.read_summary(folder)
    try:
        if kind == "run":
            content = _run(RunFolder(folder), trust_plugins)
        elif kind == "study":
            content = _study(StudyFolder(folder))
        elif kind == "scale":
            content = _scaling(folder, summary)
        else:
            raise InputError(f"{folder}: holds several studies. Name one of their folders.")
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder}: its results are damaged ({error!r})") from None
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    page = environment.get_template("report.html").render(
        kind="scaling study" if kind == "scale" else kind,
        name=words.readable(folder.resolve().name),
        summary=summary,
        **content,
    )
    with folders.replacing(folder / "report.html") as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
    return folder / "report.html"


def _encode(canvas: "Figure") -> str:
    """A raster picture has the same size however many frames it shows."""
    buffer = io.BytesIO()
    canvas.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


def _source(path: Path) -> str:
    text = read_text(path, MAX_BYTES)
    return (
        text if len(text) <= _MOST_SOURCE_CHARACTERS else f"{text[:_MOST_SOURCE_CHARACTERS]}\n..."
    )


def _run(run: RunFolder, trust_plugins: bool) -> dict[str, Any]:
    pictures = []
    if len(run.snr_db):
        with figure(rows=2, size=(9, 2.7)) as (canvas, axes):
            plot_run(run, axes[0], "snr")
            plot_run(run, axes[1], "gap")
            pictures.append(("SNR and gap", _encode(canvas)))
        with figure(rows=2, size=(9, 2.5)) as (canvas, axes):
            plot_weights(run, *axes)
            pictures.append(("Power and phase of each relay", _encode(canvas)))
        with figure(size=(9, 2.2)) as (canvas, axes):
            plot_errors(run, axes[0])
            pictures.append(("Bit errors", _encode(canvas)))
    audit = audit_folder(run.folder, trust_plugins, _AUDIT_S)
    return {
        "lines": words.run_lines(run.summary),
        "pictures": pictures,
        "listings": [words.recoveries(run.summary).first(_MOST_ROWS, "summary.json")],
        "audit": audit,
        "audit_was_cut": 0 < audit.frames < len(run.snr_db),
        "evidence": words.audit_listings(audit),
        "source": _source(run.folder / "scenario.toml"),
    }


def _study(study: StudyFolder) -> dict[str, Any]:
    with study_figure(study) as canvas:
        pictures = [("Curves, with 95% intervals", _encode(canvas))]
    listings = study_words.study_listings(study.summary, study.swept)
    return {
        "pictures": pictures,
        "listings": [shown.first(_MOST_ROWS, "the CSV files") for shown in listings],
        "source": _source(study.folder / "study.toml"),
    }


def _scaling(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    with scaling_figure(folder) as canvas:
        pictures = [("Convergence and cost", _encode(canvas))]
    return {
        "pictures": pictures,
        "listings": [study_words.scaling_listing(summary.get("results", []))],
    }
