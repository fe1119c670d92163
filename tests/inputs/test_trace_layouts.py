"""What is read as what in a CSV trace: headers, index and time columns, and parts."""

import pytest

import relaynet
from tests.support.small_traces import (
    BODY,
    FIRST,
    PAIRS,
    SECOND,
    SHIFTED,
    SPLIT,
    assert_reads,
    csv,
    in_a_scratch_folder,  # noqa: F401
    led_by,
    refused,
    trace,
)

pytestmark = pytest.mark.filterwarnings("error::relaynet.InputWarning")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (f"h0,g0\n\n{FIRST}\n  \n{SECOND}\n,\n,\n", {}),
        (f"h0,g0\n{BODY},\n{FIRST}\n", {}),
        (f"1,2\n{BODY}", SPLIT),
        (f"# h0 g0\n{BODY}".replace(",", " "), {}),
        (f"# measured on a walk\n{BODY}".replace(",", " "), SPLIT),
        (led_by("frame,0,1", 0, 1), SPLIT),
        (led_by("Messung,0,1", 1, 2), SPLIT),
        (led_by("time_ms,a,b", 1, 2), SPLIT),
        (led_by("time_ms,a,b", 1, 2), SHIFTED),
        (led_by("Time (s),a,b", 0.5, 0.5), SPLIT),
        (led_by("Zeit,a,b", 0.1, 0.2), SHIFTED),
        (led_by("", 0, 1), SHIFTED),
        (led_by("mac,a,b", "11:22:33:44", "11:22:33:44"), {"h_columns": ["a"], "g_columns": ["b"]}),
        (led_by("site,h0,g0", "hall", "yard"), {}),
        ("rssi,h0_re,h0_im,g0_re,g0_im\n-40,0.5,0.5,0.7,0.7\n-41,0.5,0.6,0.7,0.8", {}),
        ("Messung,0,1,2,3\n1,0.5,0.5,0.7,0.7\n2,0.5,0.6,0.7,0.8", PAIRS),
        ("t_us,a,b,c,d\n0,0.5,0.5,0.7,0.7\n9,0.5,0.6,0.7,0.8", PAIRS),
    ],
)
def test_only_coefficients_of_frames_are_read(text, keys):
    assert_reads(csv(text), **keys)


@pytest.mark.parametrize(
    ("text", "keys", "complaint"),
    [
        (f"h0,g0\n{FIRST}\n,\n{SECOND}", {}, "line 3, column 1: the value is missing"),
        (f",\n{BODY}", SPLIT, "line 1, column 1: the value is missing"),
        (f"h0,g0\nNA,NA\n{BODY}", SPLIT, "line 2, column 1: 'NA' is not a number"),
        (f"h0,g0\nlost\n{BODY}", SPLIT, "line 2: has no numbers, though line 1 is a header"),
        ('h0\n1j\n""\n2j', {"g_file": "t.csv", "g_columns": [0]}, "line 3, column 1"),
        ("1,2\n0.5+0.5i,0.7+0.7i\n1i,2i", SPLIT, "line 1: the first row of numbers (1, 2)"),
        ("1,2,3,4\n0.5,0.5,0.7,0.7\n0.5,0.6,0.7,0.8", PAIRS, "could be a header or a frame"),
        (f"h,g\n0,0\n{BODY}", SPLIT, "line 2: the first row of numbers"),
        (led_by(",h0,g0", 1, 0), {}, "line 3, column 1: column 1 is taken for an index"),
        (led_by(",h0,g0", 0, 1) + f"3,{FIRST}", {"frames": 3}, "equal steps (1 to 3)"),
        (led_by("time,h0,g0", 2.5, 1), {}, "time is taken for a time, but it falls (2.5 to 1)"),
        (led_by(",h0,g0", "2024-01-02", "2024-01-01"), {}, "it falls"),
        (led_by("k,a,b", "1+1i", "2+1i"), SPLIT, "k is taken for an index, but '1+1i' is no real"),
        (led_by("n,Zeit,a,b", "0,0.1", "1,0.2"), SHIFTED, "as number 1, but it looks like a time"),
        (led_by("", 0, 1), SPLIT, "as number 0, but it looks like an index"),
        (led_by("Zeit,a,b", 0.1, 0.2), SPLIT, "as number 0, but it looks like a time"),
    ],
)
def test_a_doubtful_layout_is_refused_with_its_line(text, keys, complaint):
    with refused(complaint):
        trace(csv(text), **keys)


def test_positions_that_fit_with_a_time_column_counted_keep_it_counted_and_warn():
    text = f"time_ms,a,b,c\n1,{FIRST},1j\n2,{SECOND},1j"
    with pytest.warns(relaynet.InputWarning, match="time_ms is counted as number 0"):
        assert_reads(csv(text), **SHIFTED)


def test_a_real_column_that_is_picked_by_number_beside_complex_ones_draws_a_warning():
    with pytest.warns(relaynet.InputWarning, match='"rssi" is picked by number'):
        trace(csv(led_by("rssi,a,b", -40, -41)), **SPLIT)


def test_the_note_says_what_was_read_as_what():
    assert trace(csv(led_by("time_ms,a,b", 1, 2)), **SPLIT).note.startswith(
        'h is column "a" of t.csv. g is column "b" of t.csv. In t.csv, line 1 is the header, and '
        "these are left out: time_ms (time). The trace is used as given"
    )


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("h0_mag,h0_phase,g0_mag,g0_phase", "2,1.5708,1,3.1416"),
        ("h0_mag,h0_phase,g0_mag,g0_phase", "2,90,1,-180"),
        ("Phase h0 [deg],|h0|,Phase g0 [deg],|g0|", "90,2,180,1"),
        ("h0_gain_dB,g0_gain_dB,h0_rad,g0_rad", "6.0206,0,1.5708,3.1416"),
    ],
)
def test_polar_columns_are_read_when_their_units_are_settled(header, row):
    values = trace(csv(f"{header}\n{row}\n{row}")).values
    assert values[0].ravel() == pytest.approx([2j, -1], abs=1e-4)


@pytest.mark.parametrize(
    ("header", "row", "complaint"),
    [
        ("h0_mag,h0_phase,g0_mag,g0_phase", "2,1.5,1,2.5", "could be in radians or in degrees"),
        ("h0_mag,h0_phase,g0_mag,g0_phase", "2,15,1,25", "could be in radians or in degrees"),
        ("h0_mag,h0_deg,g0_mag,g0_deg", "-2,15,1,25", "has negative values and does not say dB"),
        ("h0_gain,h0_deg,g0_gain,g0_deg", "2,15,1,25", "could be an amplitude or a power"),
        ("h0,h0_deg,g0,g0_deg", "2,15,1,25", "does not have one magnitude and one phase"),
    ],
)
def test_other_polar_columns_are_refused_as_polar(header, row, complaint):
    with pytest.raises(relaynet.InputError, match=f"are polar, but .*{complaint}"):
        trace(csv(f"{header}\n{row}\n{row}"))


def test_real_columns_does_not_turn_polar_columns_into_real_and_imaginary_ones():
    with pytest.warns(relaynet.InputWarning, match="real_columns has no effect"):
        values = trace(csv("h_mag,h_deg,g_mag,g_deg\n2,90,1,0"), frames=1, **PAIRS).values
    assert values.ravel() == pytest.approx([2j, 1])


def test_a_variable_that_a_csv_file_cannot_have_does_not_tell_g_from_h():
    with pytest.warns(relaynet.InputWarning), refused("nothing tells h from g"):
        trace(csv("1j\n2j"), g_variable="g")


@pytest.mark.parametrize("header", ["site,h0,g0,", "site,h0,g0"])
def test_a_last_column_without_a_name_does_not_shift_the_others(header):
    with refused("line 2: 4 values where the header has 3"):
        trace(csv(f"{header}\nroof,{FIRST},-40\nmast,{SECOND},-41\n"))
