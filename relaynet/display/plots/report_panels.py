"""The pictures of a report: one for each panel, and small enough to be read on a phone."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relaynet.display.plots.maps import plot_close_up, plot_run_map
from relaynet.display.plots.runs import plot_errors, plot_run, plot_weights
from relaynet.display.plots.scaling import plot_scaling, scaling_panels
from relaynet.display.plots.studies import PANELS, default_panels, plot_study
from relaynet.display.plots.style import figure, make_room, wrap_label
from relaynet.messages.base import Integers
from relaynet.records.results import RunFolder, StudyFolder
from relaynet.records.spreadsheets import Columns

_PANEL_INCHES = (4.2, 3.0)
"""The size of a panel without its legend. In a window of 420 pixels, text keeps about its size."""
_CLOSE_UP_INCHES = (4.2, 3.8)
_AXES_SHARE = 0.8
"""About how much of a panel's width and height is left for its axes."""
_PANEL_DPI = 190
"""A panel has two pixels for each of a narrow window's, which a phone's screen can show."""


class Picture(NamedTuple):
    """A figure, ready to be embedded in a page."""

    title: str
    png_base64: str

    @classmethod
    def of(cls, title: str, canvas: Figure, dpi: int = 130) -> "Picture":
        """Encodes a figure as PNG, whose size does not grow with the number of frames shown."""
        buffer = io.BytesIO()
        canvas.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
        return cls(title, base64.b64encode(buffer.getvalue()).decode())


def _panel(
    title: str, draw: Callable[[Axes], None], size: tuple[float, float] = _PANEL_INCHES
) -> Picture:
    """Returns the picture of what `draw` puts on new axes."""
    with figure(size=size) as (canvas, (ax,)):
        draw(ax)
        for side, label in enumerate((ax.xaxis.label, ax.yaxis.label)):
            wrap_label(label, side, _AXES_SHARE * canvas.bbox.size[side])
        make_room(canvas)
        return Picture.of(title, canvas, _PANEL_DPI)


def run_pictures(run: RunFolder) -> list[Picture]:
    """Returns the panels of a run that has frames."""
    panels: dict[str, Callable[[Axes], None]] = {
        "SNR": partial(plot_run, run, what="snr"),
        "Gap to the optimum": partial(plot_run, run, what="gap"),
        "Power of each relay": partial(plot_weights, run, what="power"),
        "Phase of each relay": partial(plot_weights, run, what="phase"),
        "Bit errors": partial(plot_errors, run),
    }
    return [_panel(title, draw) for title, draw in panels.items()]


def map_picture(run: RunFolder, with_numbers: bool) -> Picture:
    return _panel("Map", partial(plot_run_map, run, with_numbers=with_numbers))


def close_up_picture(run: RunFolder, title: str, relays: Integers) -> Picture:
    return _panel(title, partial(plot_close_up, run, relays=relays), _CLOSE_UP_INCHES)


def study_pictures(study: StudyFolder) -> list[Picture]:
    """Returns the panels of a study's standard figure, and its map if it has one."""
    names = [*default_panels(study), *(["map"] if study.geometries else [])]
    return [_panel(PANELS[what].title, partial(plot_study, study, what=what)) for what in names]


def scaling_pictures(table: Columns) -> list[Picture]:
    """Returns the panels of a scaling study, given the columns of its scale.csv."""
    return [
        _panel(label, partial(plot_scaling, table, column=column))
        for column, label in scaling_panels(table).items()
    ]
