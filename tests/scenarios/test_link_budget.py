"""A link budget in dBm, hertz and metres."""

import json

import numpy as np
import pytest

import relaynet
from relaynet.display.study_words import study_listings
from relaynet.scenarios.advice import warn_of_link_budget
from relaynet.scenarios.link_budget import link_budget
from relaynet.scenarios.node_setups import NodeSetups
from tests.studies.engines.test_kernels import compare
from tests.support.helpers import (
    MOVING_RICIAN,
    WITH_LINK,
    events,
    frames_of,
    ideal,
    scenario_for,
    sets,
)
from tests.support.in_process import invoke, study_in_process

SIXTEEN = WITH_LINK | {"network.relays": 16}
JAKES = {"channel.model": "jakes", "link.speed_m_s": 1.4}


def friis_snr_db(sent_w, metres, noise_figure_db):
    """The SNR of one hop of `WITH_LINK` in plain units, with kT at 290 K."""
    received_w = sent_w * (3e8 / 915e6 / (4 * np.pi)) ** 2 / metres**3
    return 10 * np.log10(received_w / (1.380649e-23 * 290 * 250e3)) - noise_figure_db


@pytest.mark.parametrize("constraint", ["sum", "per-relay"])
def test_a_run_has_the_snr_that_the_data_sheet_gives(constraint):
    steady = {"channel": {"model": "rician", "k_factor": 1e9}, "frames": 1}
    keys = SIXTEEN | steady | {"beamformer.constraint": constraint}
    hops_db = friis_snr_db(10**0.6, 2000, 6), friis_snr_db(0.01, 2000, 3)
    first, second = 10 ** (np.array(hops_db) / 10)
    expected_db = 10 * np.log10(16**2 * first * second / (first + 1 + 16 * second))
    assert frames_of(**keys)["optimum_snr_db"][0] == pytest.approx(expected_db, abs=0.03)
    budget = link_budget(scenario_for(keys))
    assert budget["optimum_snr_db"] == pytest.approx(expected_db, abs=0.03)
    assert budget["first_hop"]["snr_db"] == pytest.approx(19.3, abs=0.05)
    assert budget["second_hop"]["snr_db"] == pytest.approx(8.4, abs=0.05)


def test_each_relay_keeps_its_power_whatever_their_number():
    powers = (
        NodeSetups(scenario_for(WITH_LINK, network__relays=n, beamformer__scheme="delta")).powers
        for n in (1, 64)
    )
    one, many = (each.amplifier.power for each in powers)
    assert one == pytest.approx(many)


def test_the_loss_is_that_of_free_space_up_to_the_reference_distance():
    near, far = (
        link_budget(scenario_for(WITH_LINK, geometry__reference_distance=metres))["first_hop"]
        for metres in (1, 100)
    )
    assert (far["length_m"], far["snr_db"] - near["snr_db"]) == pytest.approx((2000, 20))


@pytest.mark.parametrize("model", ["jakes", MOVING_RICIAN])
def test_a_speed_gives_the_doppler_frequency_of_its_carrier_and_frame(model):
    by_speed = frames_of(**WITH_LINK | JAKES | {"frames": 9, "channel.model": model})
    doppler = 1.4 * 915e6 / 299_792_458 * 2 * 50 / 250e3
    by_key = frames_of(**WITH_LINK, frames=9, channel={"model": model, "doppler": doppler})
    assert by_speed["snr_db"] == pytest.approx(by_key["snr_db"])


@pytest.mark.parametrize(
    ("engine", "keys"),
    [
        ("lane kernel", ideal()),
        ("trial kernel", JAKES | {"beamformer.scheme": "steer"}),
        ("tile loop", JAKES | {"beamformer.scheme": "delta", "radio.gain": "fixed"}),
    ],
)
def test_the_kernels_match_the_nodes_at_the_powers_of_a_real_link(monkeypatch, engine, keys):
    compare(monkeypatch, engine, **WITH_LINK | keys)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"link.relay_dbm": None, "link.carrier_hz": None}, "needs link.carrier_hz, link.relay_d"),
        ({"geometry": {}}, r"add \[geometry\], with the places in metres"),
        ({"network.snr_db": 18}, r"network.snr_db and \[link\] both"),
        ({"network.source_snr_db": 18}, r"network.source_snr_db and \[link\] both"),
        ({"link.speed_m_s": 1}, 'needs channel.model = "jakes"'),
        (JAKES | {"channel.doppler": 0.01}, "channel.doppler and link.speed_m_s both"),
        (JAKES | {"link.speed_m_s": 900}, "1.1 cycles in a frame of 0.4 ms"),
        ({"link.carrier_hz": 915}, "link.carrier_hz = 915: must be a number from 100000"),
    ],
)
def test_a_budget_that_is_incomplete_or_contradicted_is_refused(keys, complaint):
    with pytest.raises(relaynet.InputError, match=complaint):
        scenario_for(WITH_LINK, **keys)


def test_a_speed_has_no_effect_on_a_model_that_stands_still():
    with pytest.warns(relaynet.InputWarning, match="link.speed_m_s has no effect"):
        assert scenario_for(WITH_LINK | JAKES, channel__model="rician").doppler is None


def test_a_link_budget_takes_the_place_of_a_built_ins_snr():
    with pytest.warns(relaynet.InputWarning) as caught:
        assert scenario_for("paper", **WITH_LINK).network.snr_db is None
    assert "the place of the network.snr_db of paper" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"geometry.destination": [4, 0]}, r"\+\d+ dB, with hops of about 2 m and 2 m"),
        ({"link.source_dbm": -4}, r"is -\d+ dB.*hertz and dBm"),
        ({"geometry.reference_distance": 2500}, "less than it would in free space"),
    ],
)
def test_a_likely_mistake_of_unit_draws_a_warning(keys, complaint):
    with pytest.warns(relaynet.InputWarning, match=complaint):
        warn_of_link_budget([scenario_for(WITH_LINK, **keys)])


def test_a_stored_scenario_still_follows_its_budget():
    run = relaynet.run(WITH_LINK | JAKES | {"frames": 2}, engine="local")
    assert relaynet.run(run.scenario, engine="local").snr_db.tolist() == run.snr_db.tolist()
    louder = {"link.source_dbm": 42, "link.relay_dbm": 16}
    again = relaynet.run(run.folder / "scenario.toml", overrides=louder, engine="local")
    assert again.optimum_snr_db - run.optimum_snr_db == pytest.approx(6, abs=0.3)


def test_a_budget_can_be_swept():
    keys = {"frames": 1, "beamformer.scheme": "optimal", "link.source_dbm": 90}
    sweep = {"link.relay_dbm": [0, 10], "link.symbol_rate_hz": [25e3, 250e3]}
    results = study_in_process(WITH_LINK | {"sweep": sweep}, overrides=keys).results
    assert results["mean_snr_db"] - results["mean_snr_db"][1] == pytest.approx(
        [10, 0, 20, 10], abs=0.01
    )


def test_check_prints_both_hops_the_frame_and_the_doppler_frequency(tmp_path):
    (file := tmp_path / "link.json").write_text(json.dumps(SIXTEEN))
    printed = " ".join(invoke("check", file, *sets(**JAKES)).stdout.split())
    assert "Path loss 130.7 dB 130.7 dB" in printed
    assert "Mean SNR 19.3 dB 8.4 dB" in printed
    assert "A frame lasts 0.4 ms. The Doppler frequency is 4.27 Hz, or 0.0017 cycles" in printed
    swept = invoke("check", file, "--json", *sets(sweep__link__relay_dbm=[0, 10])).stdout
    weak, strong = (budget["second_hop"] for budget in json.loads(swept)["link_budgets"])
    assert (weak["snr_db"], strong["snr_db"]) == pytest.approx((-1.6, 8.4), abs=0.05)
    assert "budget" not in invoke("check", "paper", "--json").stdout


FAILING = {"frames": 200, "events": events((100, "kill", "0-11"), (120, "join", "0-11"))}


def test_a_run_gives_its_times_in_milliseconds_too(tmp_path):
    command = ["run", "link", "--engine=local", "--out", tmp_path, *sets(**FAILING)]
    printed, run = invoke(*command).stdout, relaynet.load(tmp_path)
    kill = run.summary["events"][0]
    frames = kill["link_recovery_frames"]
    assert (run.summary["frame_ms"], run.summary["time_ms"], kill["time_ms"]) == (0.4, 80, 40)
    assert kill["link_recovery_ms"] == pytest.approx(0.4 * frames) != 0
    assert f"after {frames} frames ({0.4 * frames:.3g} ms)" in printed
    assert run.plot().get_xlabel() == "Frame (0.4 ms each)"
    assert "ms" not in invoke("run", "--engine=local", "--out", tmp_path / "paper").stdout.split()


def test_a_study_gives_times_for_the_points_that_have_a_budget():
    plain = {f"link.{key}": None for key in [*WITH_LINK["link"], "speed_m_s"]}
    cases = {"plain": plain | {"geometry.reference_distance": 2000}, "budget": {}}
    keys = FAILING | {"cases": cases, "study.trials": 8}
    study = study_in_process("link", overrides=keys)
    assert study.results["frame_ms"] == pytest.approx([np.nan, 0.4], nan_ok=True)
    frames, times = (study.recovery[f"link_recovery_{unit}_q50"] for unit in ("frames", "ms"))
    assert times == pytest.approx(frames * [np.nan, np.nan, 0.4, 0.4], nan_ok=True)
    *_, of_events = study_listings(study.summary, study.swept)
    assert of_events.rows[-1][of_events.header.index("the same in ms")].startswith(
        f"{times[-1]:g},"
    )
