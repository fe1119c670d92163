"""How reports look in Chromium, from a narrow window to a wide one."""

import pytest

import relaynet
from relaynet.display.html import write_report
from relaynet.display.plots import report_panels
from tests.support.browser import CHROMIUM, chromium
from tests.support.helpers import events
from tests.support.in_process import invoke, studies_in_process, study_in_process

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")

LONG = "a_name_without_any_space_" * 4
PANELS = {
    "run": ["SNR", "Gap to", "Power of", "Phase of", "Bit errors", "Map", "Close-up"],
    "study": ["Mean SNR", "Outage", "Gap to", "Control bits", "Recovery", "SNR before"],
    "scale": ["Mean SNR", "Loss", "Frames to settle", "Control bits", "Emulated", "Emulator's"],
}
OVERFLOWING = """() => [...document.querySelectorAll("body *")]
    .filter(each => each.getBoundingClientRect().right > innerWidth
        || each.clientWidth && each.scrollWidth > each.clientWidth + 1)
    .map(each => each.outerHTML.slice(0, 80))"""
TABLES = """() => [...document.querySelectorAll(".fitted table")]
    .map(table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent)))"""


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    """The address of each kind of report, and each figure in them with its resolution."""
    folder = tmp_path_factory.mktemp("reports")
    keys = {"frames": 40, "geometry.radius": 0.1, "events": events((20, "kill", 1))}
    relaynet.run(keys, engine="local", out=folder / "run" / LONG)
    keys = {"frames": 40, "target_snr_db": 0, "events": keys["events"]}
    keys |= {"study": {"trials": 2, "engine": "nodes", "measure": ["convergence"]}}
    keys |= {"cases": {LONG: {}, "other": {}}, "sweep": {"network.snr_db": [10, 20]}}
    study_in_process(keys, out=folder / "study" / LONG)
    options = ["--relays", "2,4", "--engine", "local", "--set", "frames=20"]
    options += ["--set", "study.trials=2", "--set", "study.engine=nodes"]
    figures, encode = [], report_panels.Picture.of
    with studies_in_process(), pytest.MonkeyPatch.context() as patch:
        patch.setattr("relaynet.display.plots.files.draw_scaling", lambda folder: None)
        assert invoke("scale", *options, "--out", folder / "scale" / LONG).exit_code == 0
        patch.setattr(
            report_panels.Picture, "of", lambda *given: figures.append(given[1:]) or encode(*given)
        )
        return {
            kind: write_report(folder / kind / LONG, False).as_uri() for kind in PANELS
        }, figures


@pytest.fixture(scope="module")
def page():
    with chromium() as browser:
        yield browser.new_page()


def show(page, address, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(address)
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")


@pytest.mark.parametrize("kind", PANELS)
def test_nothing_is_wider_than_the_window_and_no_column_is_empty(reports, page, kind):
    for width in (420, 520, 640, 800, 1000, 1400):
        show(page, reports[0][kind], width)
        assert page.evaluate(OVERFLOWING) == [], width
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    tables = page.evaluate(TABLES)
    assert len(tables) >= 2
    for rows in tables:
        assert all(set(cells) - {"-", ""} for _, *cells in zip(*rows, strict=True)), rows[0]


@pytest.mark.parametrize("kind", PANELS)
def test_each_panel_is_an_image_and_a_wide_window_has_two_abreast(reports, page, kind):
    for width, abreast in ((420, 1), (1400, 2)):
        show(page, reports[0][kind], width)
        images = page.locator("img").all()
        titles = [image.get_attribute("alt") for image in images]
        assert all(any(title.startswith(start) for title in titles) for start in PANELS[kind])
        assert len({image.bounding_box()["x"] for image in images}) == abreast
        assert min(image.bounding_box()["width"] for image in images) >= 380


def test_a_panels_text_is_whole_and_at_least_ten_pixels_high_in_a_narrow_window(reports):
    for canvas, dpi in reports[1]:
        canvas.set_dpi(dpi)
        assert sum(ax.get_label() != "<colorbar>" for ax in canvas.axes) == 1
        drawn, page = canvas.get_tightbbox(), canvas.bbox_inches.padded(0.01)
        assert (page.contains(*drawn.min), page.contains(*drawn.max)) == (True, True)
        ax, pixels_per_point = canvas.axes[0], 380 / canvas.get_figwidth() / 72
        texts = [ax.xaxis.label, *ax.get_xticklabels(), *ax.texts]
        texts += ax.get_legend().get_texts() if ax.get_legend() else []
        assert min(text.get_size() for text in texts) * pixels_per_point >= 10


def test_a_table_has_columns_in_a_wide_window_and_a_title_on_each_cell_in_a_narrow_one(
    reports, page
):
    for width, title in ((1400, "none"), (420, '"frame"')):
        show(page, reports[0]["run"], width)
        of_events = page.locator("h2:text-is('Events') ~ .fitted").first
        cell = of_events.locator("td").first
        assert cell.evaluate("cell => getComputedStyle(cell, '::before').content") == title
        assert of_events.locator("th").first.is_visible() == (title == "none")


@pytest.mark.parametrize("kind", ["study", "scale"])
def test_a_study_opens_with_what_was_studied_and_found(reports, page, kind):
    show(page, reports[0][kind], 420)
    assert page.locator("h2").all_inner_texts()[:2] == ["What was studied", "What was found"]
    assert page.locator("li").first.inner_text().startswith("The mean SNR ranges from")


def test_the_page_follows_the_browsers_preference_for_light_or_dark(reports, page):
    show(page, reports[0]["run"], 420)
    for scheme in ("dark", "light"):
        page.emulate_media(color_scheme=scheme)
        text, paper = (
            page.evaluate(f"+getComputedStyle(document.body).{name}.match(/\\d+/)")
            for name in ("color", "backgroundColor")
        )
        assert (text - paper if scheme == "dark" else paper - text) > 150
