"""A link budget as plain text, for `relaynet check`."""

from relaynet.display.words import Listing, Row, against_target, counted, in_db
from relaynet.scenarios.keys import Scenario


def budget_listing(scenario: Scenario, budget: Row, title: str) -> Listing:
    """Returns the table of both hops. Its footnote has the link's margin, frame and Doppler."""
    relays = counted(scenario.network.relays, "relay")
    first, second = _hop_cells(budget["first_hop"]), _hop_cells(budget["second_hop"])
    rows = [(name, cell, second[name]) for name, cell in first.items()]
    header = ("", "source to a relay", f"{relays} to the destination")
    return Listing(title, header, rows, "\n".join(_sentences(scenario, budget)))


def _hop_cells(hop: Row) -> dict[str, str]:
    length, shortest, longest = (
        f"{hop[name]:,.{0 if hop[name] >= 10 else 2}f}"
        for name in ("length_m", "shortest_m", "longest_m")
    )
    spread = f" (from {shortest} to {longest})" if shortest != longest else ""
    return {
        "Power sent": f"{hop['sent_dbm']:z.1f} dBm",
        "Median length": f"{length} m{spread}",
        "Path loss": in_db(hop["path_loss_db"]),
        "Power received": f"{hop['sent_dbm'] - hop['path_loss_db']:z.1f} dBm",
        "Noise": f"{hop['noise_dbm']:z.1f} dBm",
        "Mean SNR": in_db(hop["snr_db"]),
    }


def _sentences(scenario: Scenario, budget: Row) -> list[str]:
    best = against_target(budget["optimum_snr_db"], scenario.target_snr_db)
    shares_power = scenario.beamformer.constraint == "sum"
    weights = "the best weights (S-SP)" if shares_power else "all relays in phase (EGC)"
    doppler = "The Doppler frequency is 0 Hz."
    if budget["doppler"]:
        doppler = (
            f"The Doppler frequency is {budget['doppler_hz']:.3g} Hz, or {budget['doppler']:.2g} "
            "cycles a frame."
        )
    sentences = [
        "The second hop's SNR is for the relays' total power, before any gain from beamforming.",
        f"Without fading and shadowing, {weights} give {best}.",
        f"A frame lasts {budget['frame_ms']:,.4g} ms. {doppler}",
    ]
    if shares_power and scenario.network.relays > 1 and not scenario.radio.peak_power:
        sentences.append(
            "The relays share their total power, so one may send more than link.relay_dbm. To "
            'forbid that, set beamformer.constraint = "per-relay".'
        )
    return sentences
