"""The results of studies as tables of plain text."""

from collections.abc import Sequence

from relaynet.display.words import IDEALISED, Listing, Row, short_key, shown
from relaynet.records.spreadsheets import event_column

_UNRELIABLE = (
    "? marks an unreliable interval: the truth may lie well outside it, since too few trials were "
    "made to meet the rare bad ones. Run more."
)


def _mark(row: Row, name: str) -> str:
    """Returns " ?" if the interval of `name` is unreliable or was stored without a verdict."""
    return "" if row.get(f"{name}_reliable") else " ?"


def _with_footnote(listing: Listing, results: Sequence[Row]) -> Listing:
    """Returns the listing with a footnote on its unreliable intervals and idealised results.

    `results` holds the result behind each row of the listing. If only some results are idealised,
    their rows are marked with an asterisk.
    """
    rows, notes = listing.rows, []
    if any(") ?" in entry or entry.endswith(" ?") for row in rows for entry in row):
        notes.append(_UNRELIABLE)
    idealised = [bool(result.get("idealised")) for result in results]
    if rows and all(idealised):
        notes.append(f"All rest on idealised estimation: {IDEALISED}.")
    elif any(idealised):
        rows = [
            (*row[:-1], f"{row[-1]} *") if is_marked else row
            for row, is_marked in zip(rows, idealised, strict=True)
        ]
        notes.append(f"* marks idealised estimation: {IDEALISED}.")
    return listing._replace(rows=rows, footnote="\n".join(notes))


def study_listing(results: Sequence[Row], swept: Sequence[str]) -> Listing:
    """Returns a study's main table: the swept values, BER and last gap of each point."""

    def rate(row: Row) -> str:
        if not row["bit_errors"]:
            return "-" if row["ber"] is None else f"< {row['ber_high']:.1e}{_mark(row, 'ber')}"
        interval = f"({row['ber_low']:.1e} to {row['ber_high']:.1e})"
        return f"{row['ber']:.2e} {interval}{_mark(row, 'ber')}"

    def gap(row: Row) -> str:
        # Adding 0 turns the -0.0 that rounding can leave into 0.0.
        mean = f"{round(100 * row['mean_gap'], 9) + 0:.3g}"
        if row["mean_gap_high"] is None:
            return f"{mean}%"
        margin = round(100 * (row["mean_gap_high"] - row["mean_gap"]), 9)
        return f"{mean}% ± {margin:.2g}{_mark(row, 'mean_gap')}"

    rows = [
        (*(str(row[k]) for k in swept), f"{row['trials']:,}", rate(row), gap(row), row["engine"])
        for row in results
    ]
    header = (*map(short_key, swept), "trials", "BER (95%)", "last gap (95%)", "run by")
    return _with_footnote(Listing("Results", header, rows), results)


def study_listings(summary: Row, swept: Sequence[str]) -> list[Listing]:
    """Returns a study's main table and, if the study shows outage, those of outage and recovery."""
    failures = _failure_listings(summary, swept) if summary.get("shows_outage") else []
    return [study_listing(summary.get("results", []), swept), *failures]


def _failure_listings(summary: Row, swept: Sequence[str]) -> list[Listing]:
    """Returns a study's table of outage, and its table of the recovery after events."""

    def quantiles(row: Row, name: str, form: str, beyond: str) -> str:
        """Returns the median and the 90th percentile, with `beyond` for one that is missing."""
        return ", ".join(shown(row[f"{name}_q{level}"], form, beyond) for level in (50, 90))

    names = [short_key(key) for key in swept]
    results = [row for row in summary["results"] if row["outage"] is not None]
    outages = [
        (
            *(str(row[key]) for key in swept),
            "{outage:.2%} ({outage_low:.2%} to {outage_high:.2%})".format(**row),
            f"{shown(row['mean_snr_db'], '.1f', '-inf')} dB",
            f"{row['mean_active']:,.2f}",
            " + ".join(shown(row[f"{x}_bits_per_frame"], ",.2f") for x in ("broadcast", "uplink")),
        )
        for row in results
    ]
    recoveries = [
        (
            *(str(row[event_column(key)]) for key in swept),
            row["action"],
            f"{row['events']:,}",
            f"{row['events'] - row['recovered']:,}",
            quantiles(row, "noticed_frames", ",", "-"),
            quantiles(row, "recovery_frames", ",", "never"),
            quantiles(row, "snr_lost_db", ".1f", "all"),
        )
        for row in summary["recovery"]
    ]
    title = f"Outage: frames under {summary['outage_snr_db']:g} dB"
    header = (*names, "outage (95%)", "mean SNR", "relays", "bits down + up")
    outage = _with_footnote(Listing(title, header, outages), results)
    header = (*names, "action", "events", "not recovered", "frames to notice")
    header += ("frames to recover", "dB lost")
    recovery = Listing("Recovery: the median and the 90th percentile", header, recoveries)
    return [outage, _with_footnote(recovery, summary["recovery"])]


def scaling_listing(results: Sequence[Row]) -> Listing:
    """Returns a scaling study's table: convergence and cost for each number of relays."""

    def frames(row: Row) -> str:
        value, low, high = (row[f"frames_to_threshold{end}"] for end in ("", "_low", "_high"))
        if value is None:
            return f"over {row['study_frames']:,}"
        interval = f"({shown(low)} to {shown(high, ',', 'more')})"
        return f"{value:,} {interval}{_mark(row, 'frames_to_threshold')}"

    rows = [
        (
            f"{row['relays']:,}",
            frames(row),
            f"{shown(row['snr_gain_db'], '.1f')} dB",
            f"{row['broadcast_bits_per_frame']:.2f} + {row['uplink_bits_per_frame']:,.1f}",
            f"{row['frames_per_second']:,.1f}",
            f"{row['startup_seconds']:.1f} s",
            shown(row["memory_mib"], ",.0f"),
        )
        for row in results
    ]
    header = (
        "relays",
        "frames to converge",
        "gain",
        "bits down + up",
        "frames/s",
        "start-up",
        "MiB",
    )
    return _with_footnote(Listing("Scaling", header, rows), results)


def claims_listing(claims: Sequence[Row]) -> Listing:
    """Returns the table of the paper's claims, each with its measurement and its verdict."""
    rows = [(row["claim"], f"{row['measure']}: {row['shown']}", row["verdict"]) for row in claims]
    header = ("claim", "measured (95% interval)", "verdict")
    return _with_footnote(Listing("The paper's claims", header, rows), claims)
