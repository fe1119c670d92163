"""Adds pictures to finished results, in such a way that a failed picture spoils no result."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from relaynet.records import folders


@contextmanager
def optional_pictures(folder: Path) -> Iterator[None]:
    """Turns any error in its block into a note in the folder's summary.

    Import the plotting modules inside the block, since importing them can fail too.
    """
    try:
        yield
    except Exception as error:
        summary = folders.read_summary(folder)
        note = (
            f"The results are complete, but drawing them failed ({type(error).__name__}: {error})."
        )
        folders.write_summary(folder, summary | {"notes": [*summary.get("notes", []), note]})


def add_study_plot(folder: Path) -> None:
    """Writes the picture files of the study in `folder`, if the study has finished."""
    if folders.read_summary(folder)["status"] == "finished":
        with optional_pictures(folder):
            from relaynet.display.plots.files import draw_study

            draw_study(folder)
