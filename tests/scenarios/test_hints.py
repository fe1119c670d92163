"""The answers to keys that do not exist."""

import pytest

import relaynet
from relaynet.scenarios.hints import answer_to
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.validation import dotted_keys
from tests.support.helpers import point_of


def complaint(keys):
    with pytest.raises(relaynet.InputError) as caught:
        point_of(**keys)
    return str(caught.value)


@pytest.mark.parametrize(
    ("keys", "feature"),
    [
        ({"network.direct_path": True}, "a direct path"),
        ({"channel.directLink": True}, "a direct path"),
        ({"interference.power_db": 3}, "interference"),
        ({"network.sir_db": 3}, "interference"),
        ({"radio.n_antennas": 4}, "several antennas"),
        ({"sweep": {"network.antennas": [1, 2]}}, "several antennas"),
        ({"frame.subcarriers": 64}, "OFDM"),
        ({"frame.modulation": "ofdm"}, "OFDM"),
        ({"frame.code_rate": 0.5}, "the coding of data"),
        ({"cases": {"a": {"frame.coding": "ldpc"}}}, "the coding of data"),
        ({"radio.decode_and_forward": True}, "decode-and-forward"),
        ({"beamformer.scheme": "decode-and-forward"}, "decode-and-forward"),
        ({"relay.antennas": 2}, "several antennas"),
        ({"network.protocol": "DF"}, "decode-and-forward"),
    ],
)
def test_a_request_for_what_is_not_modelled_is_told_so_and_offered_no_key(keys, feature):
    text = complaint(keys)
    assert f"relaynet does not model {feature}" in text
    assert "id you mean" not in text


@pytest.mark.parametrize(
    ("key", "hint"),
    [
        (
            "radio.noise_figure_db",
            "link.relay_noise_figure_db or link.destination_noise_figure_db?",
        ),
        ("network.snr", "mean network.snr_db?"),
        ("network.num_relays", "mean network.relays?"),
        ("radio.fixed_gain", "mean radio.gain?"),
        ("netwrk", "mean network?"),
        ("radio.dopler", "mean channel.doppler?"),
        ("radio.tx_power_dbm", "belong in the table [link]"),
        ("link.antenna_gain_db", "Add the antennas' gains"),
        ("channel.nakagami_m", "examples/nakagami.py:Nakagami"),
        ("radio.temperature", "is not a key. Allowed here"),
    ],
)
def test_a_key_is_offered_only_where_it_is_likely(key, hint):
    assert hint in complaint({key: 1})


def test_no_real_key_reads_as_a_request_for_something_else():
    assert [key for key in dotted_keys(Scenario) if answer_to(key)] == []
