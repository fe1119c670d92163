"""The warnings about a scheme that has too little time to learn."""

import pytest

from relaynet.scenarios.keeping_up import LIMITS, lack_of_time
from relaynet.scenarios.keys import LARGE_SCHEMES, SCHEMES
from relaynet.scenarios.raw import RawScenario, built_in
from relaynet.studies.grid import Grid
from tests.support.helpers import WITH_LINK, outcomes_of, point_of, scenario_for, sets
from tests.support.in_process import invoke

DELTA = {"beamformer.scheme": "delta", "network.relays": 1024, "frames": 10_000}


def at_limit(scheme, relays, key, multiple):
    """The keys of a scenario that is at a multiple of its limit."""
    doppler, offset, noise_deg = (multiple * limit for limit in LIMITS[scheme])
    frames = 2 * relays if scheme == "trim" else relays
    own = {
        "channel.doppler": {"channel": {"model": "jakes", "doppler": doppler / frames}},
        "radio.frequency_offset": {key: offset / frames},
        "radio.phase_noise_deg": {key: noise_deg / frames**0.5},
    }
    return {"beamformer.scheme": scheme, "network.relays": relays, "frames": 320} | own[key]


@pytest.mark.parametrize(
    "key", ["channel.doppler", "radio.frequency_offset", "radio.phase_noise_deg"]
)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_warning_names_the_key_from_where_the_gap_has_grown_by_a_tenth(scheme, key):
    relays = 16 if scheme in LARGE_SCHEMES else 3
    calm, limit = (
        outcomes_of(point_of(**at_limit(scheme, relays, key, x)), range(32)).gaps[-80:].mean()
        for x in (0, 1)
    )
    assert 0.04 < limit - calm < 0.2
    assert lack_of_time([scenario_for(at_limit(scheme, relays, key, 0.9))]) == []
    (warning,) = lack_of_time([scenario_for(at_limit(scheme, relays, key, 1.1))])
    assert warning.startswith(f"{scheme} cannot keep up with {key} = ")


def test_causes_that_are_each_within_their_limit_add_up():
    radio = {"frequency_offset": 0.8 * 0.03 / 1024, "phase_noise_deg": 0.8 * 13 / 32}
    (warning,) = lack_of_time([scenario_for(DELTA, radio=radio)])
    assert "about radio.frequency_offset = 2.1e-05 and radio.phase_noise_deg = 0.29." in warning


def test_a_speed_is_named_in_place_of_the_doppler_frequency():
    keys = {"channel.model": "jakes", "link.speed_m_s": 1.4, "network.relays": 16}
    (warning,) = lack_of_time([scenario_for(WITH_LINK | DELTA, **keys)])
    assert "link.speed_m_s = 1.4 at 16 relays" in warning
    assert "up to about link.speed_m_s = 0.77." in warning


@pytest.mark.parametrize(
    ("scheme", "frames"),
    [("delta", 67), ("trim", 131), ("steer", 64), ("plus-minus", 128), ("take-reject", 256)],
)
def test_fewer_frames_than_a_pass_draw_a_warning(scheme, frames):
    keys = {"beamformer.scheme": scheme, "network.relays": 64, "feedback.delay": 3}
    assert lack_of_time([scenario_for(keys, frames=frames)]) == []
    (warning,) = lack_of_time([scenario_for(keys, frames=frames - 1)])
    assert warning.startswith(f"frames = {frames - 1} ends before")


def test_a_study_is_warned_unless_it_measures_the_limit_itself():
    def warnings(sweep):
        grid = Grid.of(RawScenario.read(DELTA | {"radio.frequency_offset": 1e-4, "sweep": sweep}))
        return lack_of_time(point.scenario for point in grid.points)

    assert warnings({"radio.frequency_offset": [0, 1e-4]}) == []
    assert len(warnings({"radio.frequency_offset": [1e-4, 1e-3]})) == 1
    assert "at 1,024 relays" in warnings({"network.relays": [16, 1024]})[0]


@pytest.mark.parametrize("name", built_in())
def test_no_built_in_draws_such_a_warning(name):
    assert lack_of_time(p.scenario for p in Grid.of(RawScenario.read(name)).points) == []


def test_check_warns_of_a_tenth_of_a_hertz_with_a_thousand_relays():
    with pytest.warns(match=r"delta cannot keep up with radio\.frequency_offset = 0\.0001 at 1,0"):
        invoke("check", "storm", *sets(radio__frequency_offset=1e-4))
