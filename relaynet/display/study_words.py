"""The results of studies as tables of plain text."""

import math
from collections.abc import Callable, Mapping, Sequence

from relaynet.display.words import (
    IDEALISED,
    SSP,
    Listing,
    Row,
    in_db,
    in_ms,
    listing_of,
    short_key,
    shown,
    with_time,
)
from relaynet.records.spreadsheets import event_column
from relaynet.studies.notes import notes_on_older_trials

_UNRELIABLE = (
    "? marks an unreliable interval: the truth may lie well outside it, since too few trials were "
    "made to meet the rare bad ones. Run more."
)
_ON_LINK = f"Brackets hold 95% intervals. The loss is to {SSP}."
_ON_EVENTS = (
    "The SNRs are medians in dB. Two numbers are the median and the 90th percentile. From 'frames "
    "back to target' on, the columns leave out events that came before the link had first reached "
    "its target."
)
_ON_SETTLING = (
    "From the frame in which a link has settled, its mean SNR is within 1 dB of that shown."
)
_ON_FAILURES = "Failures cost the SNR by which the same trials do better without any fault."
_IN_DB = ("z.2f",)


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


def _with_interval(row: Row, name: str, forms: Sequence[str], is_checked: bool = True) -> str:
    """Returns a result and its interval, all in the first of the `forms` that tells them apart.

    With `is_checked`, an unreliable interval is marked.
    """
    value, low, high = (row.get(name + end) for end in ("", "_low", "_high"))
    if value is None or high is None:
        return shown(value, forms[0])
    low = -math.inf if low is None else low
    numbers = {value, low, high}
    clear = (form for form in forms if len({format(n, form) for n in numbers}) == len(numbers))
    form = next(clear, forms[-1])
    return f"{value:{form}} ({low:{form}} to {high:{form}}){_mark(row, name) * is_checked}"


def has_no_signal(row: Row) -> bool:
    """Whether a point's mean SNR is −∞. JSON has None for that, as for a result that is missing."""
    return row.get("mean_snr_db") is None and row.get("outage") is not None


def _link_cells(row: Row) -> dict[str, str]:
    """Returns a point's main results on its link, by the titles of their columns."""
    has_lost_all = row.get("loss_db") is None and row.get("loss_db_reliable") is not None
    ber = _with_interval(row, "ber", (".1e", ".2e"))
    if row.get("ber") == 0:
        ber = f"no error (under {row['ber_high']:.1e}){_mark(row, 'ber')}"
    return {
        "SNR in dB": "no signal"
        if has_no_signal(row)
        else _with_interval(row, "mean_snr_db", _IN_DB),
        "outage": _with_interval(row, "outage", (".1%", ".2%"), is_checked=False),
        "BER": ber,
        "loss in dB": "all" if has_lost_all else _with_interval(row, "loss_db", _IN_DB),
    }


def _control_bits(row: Row) -> str:
    bits = [row.get(f"{link}_bits_per_frame") for link in ("broadcast", "uplink")]
    return "-" if None in bits else " + ".join(f"{count:,.2f}" for count in bits)


def _listing(
    title: str, cells: Sequence[Mapping[str, str]], results: Sequence[Row], *notes: str
) -> Listing:
    """Returns a table of each result's cells, without the columns that are empty in all rows."""
    listing = _with_footnote(listing_of(title, cells), results)
    return listing._replace(footnote="\n".join(filter(None, [*notes, listing.footnote])))


def _link_listing(
    cells: Sequence[Mapping[str, str]], results: Sequence[Row], *notes: str
) -> Listing:
    """Returns the table of the link. The target is in its title, or in a column if it varies."""
    title, targets = "The link", [row.get("target_snr_db") for row in results]
    if len(set(targets)) > 1:
        column = (shown(target, "g") for target in targets)
        cells = [{**row, "target_snr_db": next(column)} for row in cells]
    elif targets and targets[0] is not None:
        title += f", against a target of {targets[0]:g} dB"
    return _listing(title, cells, results, _ON_LINK, *notes)


def sole_optimum(results: Sequence[Row]) -> str | None:
    """Returns the name of the optimum that the gaps of all rows are to, if that is one."""
    names = {row.get("optimum") for row in results}
    return names.pop() if len(names) == 1 else None


def _gap(row: Row) -> str:
    if (percent := round(100 * row["mean_gap"], 9)) < 0:
        return f"beats {row['optimum']}"
    if row["mean_gap_high"] is None:
        return f"{percent:z.3g}%"
    margin = round(100 * (row["mean_gap_high"] - row["mean_gap"]), 9)
    return f"{percent:z.3g}% ± {margin:.2g}{_mark(row, 'mean_gap')}"


def key_titles(swept: Sequence[str]) -> dict[str, str]:
    """Returns the title of each swept key: its last part, unless two keys share theirs."""
    titles = {key: short_key(key) for key in swept}
    return titles if len(set(titles.values())) == len(titles) else {key: key for key in swept}


def study_listings(summary: Row, swept: Sequence[str]) -> list[Listing]:
    """Returns a study's tables: of the link, of further results, and of the events."""
    results, recovery = summary.get("results", []), summary.get("recovery", [])
    optimum, older = sole_optimum(results), []
    if any("point" not in row for row in results):
        older = list(notes_on_older_trials(row["action"] for row in recovery))
    titles = key_titles(swept)

    def labels(row: Row, column: Callable[[str], str] = str) -> dict[str, str]:
        return {title: str(row[column(key)]) for key, title in titles.items()}

    details = [
        labels(row)
        | {
            "rate in bits": _with_interval(row, "rate", (".3f",)),
            "power sent": shown(row.get("power"), ".0%"),
            "active relays": shown(row.get("mean_active"), ",.2f"),
            "bits down + up": _control_bits(row),
            f"last gap to {optimum}": _gap(row) if optimum else "-",
            "trials": f"{row['trials']:,}",
            "run by": row["engine"],
        }
        for row in results
    ]
    link = [labels(row) | _link_cells(row) for row in results]
    events = [labels(row, event_column) | _event_cells(row) for row in recovery]
    return [
        _link_listing(link, results, *older),
        _listing("Further results", details, results),
        _listing("Events", events, recovery, _ON_EVENTS),
    ]


def _event_cells(row: Row) -> dict[str, str]:
    """Returns what one action did to the link of a point, by the titles of the columns."""

    def quantiles(name: str, form: str, beyond: str) -> str:
        """Returns the median and the 90th percentile, with `beyond` for one that is infinite."""
        return ", ".join(shown(row[f"{name}_q{level}"], form, beyond) for level in (50, 90))

    back = back_ms = not_back = "-"
    if count := row.get("link_event_count"):
        back = quantiles("link_recovery_frames", ",", "never")
        times_ms = [row.get(f"link_recovery_ms_q{level}") for level in (50, 90)]
        if times_ms[0] is not None:
            back_ms = ", ".join(in_ms(time_ms, "never") for time_ms in times_ms)
        not_back = f"{count - row['link_recovered']:,} of {count:,}"
    elif count == 0:
        back = "not yet reached"
    before, after = (shown(row.get(f"snr_{when}_db_q50"), "z.1f") for when in ("before", "after"))
    return {
        "action": row["action"],
        "SNR before": before,
        "SNR after": "no signal" if after == "-" and "link_event_count" in row else after,
        "largest drop": quantiles("snr_lost_db", ".1f", "all"),
        "frames to notice": quantiles("noticed_frames", ",", "-") if row["noticed"] else "-",
        "frames back to target": back,
        "the same in ms": back_ms,
        "not back": not_back,
    }


def scaling_listings(results: Sequence[Row]) -> list[Listing]:
    """Returns a scaling study's tables: of the link, and of the emulator's own cost."""
    links, costs, notes = [], [], [_ON_SETTLING]
    for row in results:
        case = row.get("case", "-") + (
            ", idealised" if row.get("idealised") and "case" in row else ""
        )
        names = {"case": case, "relays": f"{row['relays']:,}"}
        has_faults, settled = row.get("has_faults"), row.get("settled_frame")
        links.append(
            names
            | _link_cells(row)
            | {
                "failures cost": in_db(row["failure_cost_db"], "all") if has_faults else "-",
                "settled in frame": with_time(shown(settled), settled, row.get("frame_ms")),
                "bits down + up": _control_bits(row),
            }
        )
        if row["frames_per_second"] is not None:
            costs.append(
                names
                | {
                    "relays per process": f"{min(row['relays_per_actor'], row['relays']):,}"
                    if row["engine"] == "ray"
                    else "all",
                    "frames/s": f"{row['frames_per_second']:,.1f}",
                    "start-up": f"{row['startup_seconds']:.1f} s",
                    "MiB": shown(row["memory_mib"], ",.0f"),
                }
            )
    if any(row.get("has_faults") for row in results):
        notes.append(_ON_FAILURES)
    return [
        _link_listing(links, results, *notes),
        _listing("The emulator's own cost", costs, [{}] * len(costs)),
    ]


def claims_listing(claims: Sequence[Row]) -> Listing:
    """Returns the table of the paper's claims, each with its measurement and its verdict."""
    rows = [(row["claim"], f"{row['measure']}: {row['shown']}", row["verdict"]) for row in claims]
    header = ("claim", "measured (95% interval)", "verdict")
    return _with_footnote(Listing("The paper's claims", header, rows), claims)
