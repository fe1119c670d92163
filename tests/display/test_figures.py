"""Figures for a paper: the user's choice of curves, their looks, and the page that they fill."""

import io
import itertools
import re

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

import relaynet
from relaynet.display.plots.legends import PlotMark
from relaynet.display.plots.maps import close_ups, plot_close_up
from relaynet.display.plots.studies import default_panels
from relaynet.display.plots.style import figure
from tests.support.helpers import STORED, events, legend_of
from tests.support.in_process import invoke, study_in_process

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CASES = {
    "adaptive": {},
    "optimum": {"beamformer.scheme": "optimal"},
    "equal": {"beamformer.scheme": "none"},
}
PANELS = ("gap", "last-gap", "ber", "snr", "outage", "control-bits", "recovery", "events")
PANELS += ("learning", "rate", "loss", "snr-cdf", "rate-cdf")


@pytest.fixture(scope="module")
def study():
    return study_in_process(
        {
            "frames": 40,
            "beamformer": {"step": 0.3},
            "frame": {"estimation": "ideal"},
            "events": events((20, "kill", 0)),
            "study": {"trials": 40, "outage_snr_db": -5},
            "sweep": {"network.snr_db": [0, 20, 10, 40], "network.relays": [2, 4]},
            "cases": CASES,
        }
    )


@pytest.fixture(autouse=True)
def no_windows_left():
    pyplot.close("all")  # The examples in docstrings leave theirs open.
    yield
    pyplot.close("all")


def looks(ax):
    """The colour, marker, fill and dashes of each curve, by its label."""
    curves = zip(*ax.get_legend_handles_labels(), strict=True)
    lines = {label: getattr(curve, "lines", [curve])[0] for curve, label in curves}
    return {
        label: (
            line.get_color(),
            line.get_marker(),
            line.get_fillstyle(),
            line._unscaled_dash_pattern,
        )
        for label, line in lines.items()
    }


def boxes(texts):
    return [Text.get_window_extent(text) for text in texts]


def overlap(boxes):
    return any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def assert_fits(ax, width=3.5):
    canvas = ax.figure
    canvas.draw_without_rendering()
    drawn = canvas.get_tightbbox()
    assert canvas.get_figwidth() == width
    assert (drawn.min >= 0).all()
    assert (drawn.max <= canvas.get_size_inches()).all()
    assert ax.bbox.height / canvas.dpi > 1.2
    assert not ax.get_legend().get_window_extent().overlaps(ax.bbox)


@pytest.mark.parametrize("what", PANELS)
def test_every_panel_fits_a_column_and_explains_its_marks(study, what):
    ax = study.plot(what=what)
    assert_fits(ax)
    assert min(text.get_size() for text in ax.figure.findobj(Text) if text.get_text()) >= 8
    marks = {artist.get_label() for artist in ax.get_children()} & set(PlotMark)
    assert {mark[1:] for mark in marks} <= set(legend_of(ax))
    assert len(legend_of(ax)) <= 13


def test_a_case_keeps_its_colour_and_marker_and_curves_differ_without_colour(study):
    plots = [study.plot(Figure().gca(), what) for what in PANELS]
    plots.append(
        study.plot(Figure().gca(), "ber", x="relays", where={"case": ["equal", "optimum"]})
    )
    plots.append(study.plot(Figure().gca(), curves=["snr_db 0, relays 4, equal"]))
    seen = {case: set() for case in CASES}
    for ax in plots:
        curves = looks(ax)
        assert len({str(look[1:]) for look in curves.values()}) == len(curves) > 0
        for label, look in curves.items():
            seen[re.search("|".join(CASES), label)[0]].add(look[:2])
    assert [len(found) for found in seen.values()] == [1, 1, 1]
    assert len(set.union(*seen.values())) == 3

    side_by_side = study.plot(Figure().gca(), "snr", where={"snr_db": 10, "relays": 4})
    assert [{(line.get_color(), line.get_marker())} for line in side_by_side.lines] == [
        *seen.values()
    ]


def test_the_user_chooses_the_axis_the_points_the_curves_and_their_labels(study):
    labels = {"equal": "Equal weights", "adaptive": r"$\mu = 0.3$"}
    ax = study.plot(Figure().gca(), "snr", x="network.relays", where={"snr_db": 10}, curves=labels)
    results = study.results
    for line, case in zip(ax.lines, labels, strict=True):
        rows = (results["case"] == case) & (results["network.snr_db"] == 10)
        assert line.get_xydata().tolist() == [
            *map(list, zip([2, 4], results["mean_snr_db"][rows], strict=True))
        ]
    assert (ax.get_xlabel(), legend_of(ax)) == ("Relays", [*labels.values(), "unreliable interval"])


def test_the_cases_can_be_the_axis(study):
    ax = study.plot(Figure().gca(), "snr", x="case", where={"relays": 2, "snr_db": [0, 10]})
    assert [label.get_text() for label in ax.get_xticklabels()] == list(CASES)
    assert legend_of(ax) == ["snr_db 0", "snr_db 10", "unreliable interval", "target"]


def test_a_rate_of_zero_is_an_arrow_of_its_own_beneath_all_results(study):
    ax = study.plot(what="outage")
    ax.figure.draw_without_rendering()
    arrows = [line for line in ax.lines if line.get_label() == PlotMark.NONE_SEEN]
    places = np.vstack([line.get_transform().transform(line.get_xydata()) for line in arrows])
    outage = study.results["outage"]
    assert len(places) == np.sum(outage == 0) > 6
    assert (places[:, 1] < ax.transData.transform((0, outage[outage > 0].min()))[1]).all()
    assert np.diff(np.sort(places[:, 0])).min() > 4 * ax.figure.dpi / 72
    drawn = np.concatenate([bars.lines[0].get_ydata() for bars in ax.containers]).astype(float)
    assert sorted(drawn[np.isfinite(drawn)]) == sorted(outage[outage > 0])


def test_a_panel_without_any_error_has_arrows_and_no_scale(study):
    ax = study.plot(what="outage", where={"snr_db": 40, "case": "optimum"})
    assert (ax.get_yticks().size, legend_of(ax)) == (0, [PlotMark.NONE_SEEN[1:]])


@pytest.mark.parametrize(("what", "column"), [("snr-cdf", "mean_snr_db"), ("rate-cdf", "rate")])
def test_a_distribution_has_each_trial_at_its_rank(study, what, column):
    ax = study.plot(Figure().gca(), what, where={"snr_db": 10, "relays": 4, "case": "equal"})
    trials = study.to_pandas("trials")
    own = trials.query("`network.snr_db` == 10 and `network.relays` == 4 and case == 'equal'")
    assert ax.lines[0].get_xydata().T.tolist() == [sorted(own[column]), [*np.arange(1, 41) / 40]]


def test_gaps_to_different_optima_are_named_and_left_out_of_the_overview():
    cases = {name: {"beamformer.scheme": name} for name in ("steer", "delta")}
    found = study_in_process({"frames": 4, "study.trials": 2, "cases": cases})
    assert legend_of(found.plot(what="gap"))[:2] == ["steer (to S-SP)", "delta (to EGC)"]
    assert found.plot(what="gap", curves="delta").get_ylabel() == "Mean gap to EGC (%)"
    assert default_panels(found) == ["snr", "learning", "ber"]


@pytest.mark.parametrize("what", ["learning", "snr-cdf"])
def test_a_case_that_never_has_a_signal_has_no_curve(what):
    cases = {"alive": {}, "dead": {"events": events((0, "kill", "0-2"))}}
    ax = study_in_process({"frames": 20, "study.trials": 2, "cases": cases}).plot(what=what)
    assert list(looks(ax)) == ["alive"]


def test_the_user_sets_the_limits(study, tmp_path):
    ax = study.plot(what="ber", xlim=(0, 15), ylim=(1e-3, 1), legend="none")
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 15), (1e-3, 1))
    assert not ax.get_legend().get_visible()
    flags = ["--what", "snr,rate", "--xlim", "-30,15", "--out", tmp_path / "both.svg"]
    assert invoke("plot", study.folder, *flags).exit_code == 0
    texts = re.findall(r"<!-- (.*) -->", (tmp_path / "both.svg").read_text())
    assert (texts.count("adaptive"), texts.count("−30")) == (1, 2)


@pytest.mark.parametrize("legend", ["shared", "own"])
def test_six_panels_share_one_legend_if_asked_or_if_their_own_would_overlap(study, legend):
    canvas = Figure(figsize=(6.4 if legend == "shared" else 4, 6))
    for ax, what in zip(canvas.subplots(2, 3).flat, ("snr", "rate", "loss") * 2, strict=True):
        study.plot(ax, what, where={"relays": 2}, legend=legend)
    canvas.draw_without_rendering()
    (shared,) = canvas.legends
    assert [text.get_text() for text in shared.get_texts()][:4] == [*CASES, "unreliable interval"]
    assert not any(ax.get_legend().get_visible() for ax in canvas.axes)
    assert not overlap([shared.get_window_extent(), *(ax.bbox for ax in canvas.axes)])


def test_text_that_is_added_later_has_the_figures_font_and_clears_the_legend(study):
    ax = study.plot(what="snr")
    added = [ax.text(5, 5, "a note"), ax.annotate("here", (0, 0)), ax.figure.text(0.1, 0.1, "(a)")]
    title = ax.set_title("Two relays")
    assert_fits(ax)
    assert not title.get_window_extent().overlaps(ax.get_legend().get_window_extent())
    assert {(text.get_fontname(), text.get_size()) for text in added} == {("STIXGeneral", 8)}
    assert title.get_fontname() == "STIXGeneral"


def test_the_users_font_draws_the_characters_that_ours_lack(study):
    """Of the fonts that come with Matplotlib, only the one chosen here has this character."""
    choice = {
        "what": "snr",
        "where": {"relays": 2},
        "curves": {"equal": "\N{APL FUNCTIONAL SYMBOL QUAD JOT}"},
    }
    with pytest.warns(UserWarning, match="missing from"):
        study.plot(**choice)
    with matplotlib.rc_context({"font.sans-serif": ["DejaVu Sans Mono"]}):
        ax = study.plot(**choice)
    assert_fits(ax)
    assert ax.xaxis.label.get_fontname() == "STIXGeneral"


def test_a_key_that_is_unset_in_some_points_gives_one_curve():
    sweep = {"radio.phase_bits": [None, 2], "network.snr_db": [0, 10]}
    found = study_in_process({"frames": 2, "beamformer.scheme": "none", "sweep": sweep})
    assert list(looks(found.plot(Figure().gca(), "snr"))) == ["phase_bits unset", "phase_bits 2"]


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"what": "snr", "x": "seed"}, "seed is not one of the swept keys. These are: network"),
        ({"x": "relays"}, "x does not apply to the panel 'gap'. It applies to 'snr'"),
        ({"where": {"snr_db": 5}}, "no point has network.snr_db = 5. Its values are: 0; 20"),
        ({"what": "control-bits", "where": {"case": "equal"}}, "no results for this panel"),
        ({"what": "ber", "curves": ["best"]}, 'no curve "best". The curves are "relays 2, adap'),
        ({"what": "ber", "curves": {"relays 2, equal": r"$\oops$"}}, "faulty mathematics"),
        ({"what": "ber", "ylim": (0, 1)}, "must be above 0, since the axis is logarithmic"),
        ({"xlim": (5, 1)}, "must be two numbers, with the lower one first"),
        ({"legend": False}, 'must be "own", "shared" or "none"'),
        ({"width": 0}, "width = 0: must be a number of inches"),
        ({"height": float("nan")}, "height = nan"),
        ({"out": "figure.doc"}, "must end in .png, .pdf or .svg"),
        ({"out": "nowhere/figure.pdf"}, "there is no folder nowhere"),
        ({"ax": Figure().gca(), "width": 3}, "give them without ax"),
    ],
)
def test_a_wrong_choice_is_refused_with_what_there_is_and_leaves_no_figure(study, choice, words):
    with pytest.raises(relaynet.InputError, match=words):
        study.plot(**choice)
    assert not pyplot.get_fignums()


def test_a_label_that_cannot_fit_draws_a_warning(study):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        study.plot(what="snr", where={"relays": 2}, curves={"equal": "very long " * 20})
    assert "the labels do not fit" in str(caught[-1].message)


def assert_truetype_page(pdf, width):
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == 72 * width
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_the_command_writes_a_page_of_that_width_with_truetype_fonts(study, tmp_path):
    choice = ["--what", "ber", "--where", "relays=4", "--where", "snr_db=0,10", "--width", 3.25]
    choice += ["--curve", "equal", "--label", "a=b", "--curve", "adaptive", "--label", "Ours"]
    for name in ("figure.pdf", "figure.svg"):
        assert invoke("plot", study.folder, *choice, "--out", tmp_path / name).exit_code == 0
    assert_truetype_page((tmp_path / "figure.pdf").read_bytes(), 3.25)
    texts = re.findall(r"<!-- (.*) -->", (tmp_path / "figure.svg").read_text())
    assert texts[texts.index("a=b") + 1] == "Ours"
    assert "20" not in texts


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["study", "--label", "Ours"], "one --label for each --curve"),
        (["study", "--where", "snr_db"], "write it as KEY=VALUE"),
        (["run", "--x", "snr_db"], "holds no study"),
        (["run", "--what", "ber"], "must be one of 'snr', 'gap', 'map'"),
    ],
)
def test_the_command_refuses_bad_input_and_keeps_the_old_file(tmp_path, arguments, words):
    (tmp_path / "old.pdf").write_text("mine")
    done = invoke("plot", STORED / arguments[0], *arguments[1:], "--out", tmp_path / "old.pdf")
    assert (done.exit_code, (tmp_path / "old.pdf").read_text()) == (2, "mine")
    assert words in done.stderr


def test_a_figure_that_a_program_saves_later_has_truetype_fonts_too():
    with matplotlib.rc_context({"pdf.fonttype": 3, "font.size": 30}):
        ax = relaynet.load(STORED / "run-events").plot(curves={"achieved": "Ours"})
        ax.figure.savefig(pdf := io.BytesIO(), format="pdf")
        assert (matplotlib.rcParams["pdf.fonttype"], ax.xaxis.label.get_size()) == (3, 8)
    assert_truetype_page(pdf.getvalue(), 3.5)
    assert legend_of(ax) == ["Ours", "frame with events"]


def test_the_labels_of_events_do_not_cover_each_other():
    planned = events(
        (0, "hang", 0), (2, "kill", 1), (11, "resume", 0), (99, "restart-source", None)
    )
    ax = relaynet.run({"frames": 100, "events": planned}, engine="local").plot()
    assert_fits(ax)
    assert [text.get_text() for text in ax.texts] == ["2 events", "resume 0", "restart-source"]
    assert not overlap(boxes(ax.texts))


def run_with_places(relays, geometry):
    keys = {"frames": relays, "network.relays": relays, "beamformer.scheme": "delta"}
    return relaynet.run(keys | {"geometry": geometry}, engine="local")


def assert_each_number_is_its_own_relays(ax, places):
    """`places` has the place of every node on the map, with a relay's under its number."""
    ax.figure.draw_without_rendering()
    labels = boxes(ax.texts)
    assert not overlap(labels)
    for text, box in zip(ax.texts, labels, strict=True):
        own = int(text.get_text())
        assert (tuple(text.xy), text.arrow_patch.get_visible()) == (tuple(places[own]), True)
        others = ax.transData.transform([place for name, place in places.items() if name != own])
        distances = np.hypot(*np.maximum(np.maximum(box.min - others, others - box.max), 0).T)
        assert distances.min() * 72 / ax.figure.dpi > 10


@pytest.mark.parametrize(
    "geometry", [{"radius": 0.1}, {"radius": 0.9}, {"relays": [[0.01, 0]] * 16}], ids=str
)
def test_the_numbers_on_a_map_keep_clear_of_each_other_and_of_other_nodes(geometry):
    run = run_with_places(16, geometry)
    ax = run.plot(what="map")
    pyplot.tight_layout()  # Programs do this out of habit.
    assert_fits(ax)
    for size in ((3.5, 3), (9, 4)):
        ax.figure.set_size_inches(size)
        assert len(ax.texts) == 16
        assert_each_number_is_its_own_relays(ax, dict(enumerate([*run.positions, [0, 0], [2, 0]])))


@pytest.mark.parametrize(("relays", "radius"), [(4, 0.1), (12, 0.4), (24, 0.4), (300, 0.8)])
def test_each_relay_of_a_crowded_map_has_its_number_in_one_close_up(relays, radius):
    run = run_with_places(relays, {"radius": radius})
    parts = close_ups(run)
    assert sorted(np.concatenate(parts)) == list(range(relays))
    for part in parts[:2]:
        with figure(size=(4.2, 3.8)) as (_, (ax,)):
            plot_close_up(run, ax, part)
            assert [int(text.get_text()) for text in ax.texts] == part.tolist()
            assert_each_number_is_its_own_relays(ax, {i: run.positions[i] for i in part})
