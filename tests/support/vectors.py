"""Six schemes on one fixed channel, computed by a separate NumPy model of the paper."""

CHANNEL = {
    "model": "fixed",
    "h": ["0.8-0.6j", "-0.25+0.3j", "0.1+0.15j"],
    "g": ["-0.3+0.5j", "0.4+0.2j", "-0.05-0.2j"],
}
FRAMES = [0, 10, 20, 40]

# For each (scheme, objective, constraint): the first 40 bits, the SNR in FRAMES, the optimum.
CASES = {
    ("plus-minus", "snr", "sum"): (
        "0000011000111001111101011001111101011010",
        [7.035624672, 10.144983099, 12.049330038, 13.291322481],
        13.425405341,
    ),
    ("plus-minus", "power", "sum"): (
        "0000011000111101011101111000011101111000",
        [7.035624672, 10.144983099, 11.626141008, 13.054020307],
        13.191958887,
    ),
    ("plus-minus", "power", "per-relay"): (
        "0101111101111100111101101101001100001100",
        [7.035624672, 8.381092951, 9.231942899, 10.261507383],
        12.06205788,
    ),
    ("take-reject", "snr", "sum"): (
        "1111001000010110001000010110001101010010",
        [7.035624672, 8.57211283, 10.414762337, 12.438205683],
        13.425405341,
    ),
    ("take-reject", "power", "sum"): (
        "1111101000110010001000010010001000010010",
        [7.035624672, 8.542315842, 10.279925426, 12.212486838],
        13.191958887,
    ),
    ("take-reject", "power", "per-relay"): (
        "1010001100110010001101110010001100110010",
        [7.035624672, 7.537672225, 8.383960714, 9.21793045],
        12.06205788,
    ),
}


def scenario_of(case):
    beamformer = dict(zip(("scheme", "objective", "constraint"), case, strict=True))
    return {
        "frames": 41,
        "network": {"snr_db": 18},
        "beamformer": beamformer | {"step": 0.1},
        "channel": CHANNEL,
        "frame": {"estimation": "ideal"},
    }
