"""Results as sentences and tables of plain text, for the terminal and the report alike."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from relaynet.isolation.verdict import Audit

Row = Mapping[str, Any]

_UNRELIABLE = (
    "? marks an unreliable interval: the truth may lie well outside it, since too few trials were "
    "made to meet the rare bad ones. Run more."
)
_IDEALISED = "the destination was given exact values, where a real one has to estimate from pilots"


class Listing(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footnote: str = ""

    def first(self, count: int, whereabouts: str) -> "Listing":
        if len(self.rows) <= count:
            return self
        title = f"{self.title} (the first {count} of {len(self.rows):,}; all are in {whereabouts})"
        return self._replace(title=title, rows=self.rows[:count])


def readable(text: str) -> str:
    """Under an ASCII locale, a file's name comes with its other bytes escaped."""
    escaped = re.sub("[\ud800-\udc7f\udd00-\udfff]", "?", text)
    return escaped.encode(errors="surrogateescape").decode(errors="replace")


def shown(value: Any, form: str = ",", otherwise: str = "-") -> str:
    return otherwise if value is None or value != value else format(value, form)


def some_of(relays: Sequence[int]) -> str:
    return ", ".join(map(str, relays[:8])) + f", ... ({len(relays):,} in all)" * (len(relays) > 8)


def run_lines(summary: Row) -> list[tuple[str, str]]:
    if not (frames := summary.get("frames")):
        return []
    first, last, best = (
        shown(summary[key], ".1f", "-inf") for key in ("first_snr_db", "snr_db", "optimum_snr_db")
    )
    reached = summary["frames_to_gap_10_percent"]
    converged = "never under 10%" if reached is None else f"first under 10% in frame {reached:,}"
    down, up = (summary[key] / frames for key in ("broadcast_bits", "uplink_bits"))
    where = "in one process" if summary["engine"] == "local" else "on Ray actors"
    return [
        *[("Caution", f"Idealised estimation: {_IDEALISED}")] * bool(summary.get("idealised")),
        ("SNR", f"{first} dB at the start, {last} dB at the end; the batch design has {best} dB"),
        ("Gap", f"{summary['gap']:.2%} at the end, {converged}"),
        (
            "BER",
            f"{summary['ber']:.2g} ({summary['bit_errors']:,} errors in {summary['bits']:,} bits)",
        ),
        ("Control", f"{down:.2f} bits a frame broadcast, {up:.2f} in uplink beacons and notices"),
        (
            "Speed",
            f"{frames:,} frames at {summary['frames_per_second']:,.0f} a second {where}, "
            f"after {summary['startup_seconds']:.1f} s of start-up",
        ),
    ]


def recoveries(summary: Row) -> Listing:
    rows = [
        (
            f"{event['frame']:,}",
            f"{event['action']} {shown(event['relay'], 'd', '')}".strip(),
            event["cause"],
            shown(event["noticed_frame"]),
            "all" if event["snr_lost_db"] is None else f"{event['snr_lost_db']:.1f} dB",
            "never" if event["recovery_frames"] is None else f"{event['recovery_frames']:,}",
        )
        for event in summary.get("events", [])
    ]
    return Listing(
        "Events", ("frame", "event", "cause", "noticed in", "SNR lost", "frames to recover"), rows
    )


def placement(nodes: Sequence[Row]) -> Listing:
    rows = []
    for host in dict.fromkeys(node["host"] for node in nodes):
        here = [node for node in nodes if node["host"] == host]
        listed = some_of([node["index"] for node in here if node["role"] == "relay"])
        rows.append((host, listed, ", ".join(n["role"] for n in here if n["role"] != "relay")))
    return Listing("Hosts", ("host", "relays", "other nodes"), rows)


def audit_listings(audit: "Audit") -> list[Listing]:
    counts, bits, relays = Counter[str](), Counter[str](), Counter[str]()
    holds = {row["type"]: row["holds"] for row in audit.inputs}
    for row in audit.inputs:
        counts[row["type"]] += row["count"]
        bits[row["type"]] += row["bits"]
        relays[row["type"]] += 1
    return [
        Listing(
            "Checks",
            ("check", "result", "evidence"),
            [(check.name, check.status, check.detail) for check in audit.checks],
        ),
        Listing(
            "Excused, since they were made to stick or garble",
            ("relay", "frames", "first", "last"),
            [[f"{value:,}" for value in row.values()] for row in audit.excused],
        ).first(100, "the output of --json"),
        Listing(
            "What the relays were given",
            ("type", "holds", "relays", "messages", "bits"),
            [(k, holds[k], f"{relays[k]:,}", f"{counts[k]:,}", f"{bits[k]:,}") for k in holds],
        ),
        Listing(
            "Who sent what to whom",
            ("from", "to", "what", "messages", "bits"),
            [
                (
                    r["from"],
                    r["to"],
                    r["what"],
                    *(shown(r[k], ",", "some") for k in ("messages", "bits")),
                )
                for r in audit.traffic
            ],
        ),
        Listing(
            "Signalling, beside what other designs would need",
            ("design", "bits", "per frame", "assumes"),
            [
                (r["design"], f"{r['bits']:,}", f"{r['bits_per_frame']:.2f}", r["assumes"])
                for r in audit.signalling
            ],
        ),
    ]


def _mark(row: Row, name: str) -> str:
    """An interval that was stored without a verdict is not trusted."""
    return "" if row.get(f"{name}_reliable") else " ?"


def _with_footnote(listing: Listing, results: Sequence[Row]) -> Listing:
    """`results` has an entry for each row."""
    rows, notes = listing.rows, []
    if any(") ?" in cell or cell.endswith(" ?") for row in rows for cell in row):
        notes.append(_UNRELIABLE)
    idealised = [bool(result.get("idealised")) for result in results]
    if rows and all(idealised):
        notes.append(f"All rest on idealised estimation: {_IDEALISED}.")
    elif any(idealised):
        rows = [(*r[:-1], r[-1] + " *" * mark) for r, mark in zip(rows, idealised, strict=True)]
        notes.append(f"* marks idealised estimation: {_IDEALISED}.")
    return listing._replace(rows=rows, footnote="\n".join(notes))


def study_listing(results: Sequence[Row], swept: Sequence[str]) -> Listing:
    def rate(row: Row) -> str:
        if not row["bit_errors"]:
            return "-" if row["ber"] is None else f"< {row['ber_high']:.1e}{_mark(row, 'ber')}"
        interval = f"({row['ber_low']:.1e} to {row['ber_high']:.1e})"
        return f"{row['ber']:.2e} {interval}{_mark(row, 'ber')}"

    def gap(row: Row) -> str:
        mean = f"{round(100 * row['mean_gap'], 9) + 0:.3g}"
        if row["mean_gap_high"] is None:
            return f"{mean}%"
        margin = round(100 * (row["mean_gap_high"] - row["mean_gap"]), 9)
        return f"{mean}% ± {margin:.2g}{_mark(row, 'mean_gap')}"

    rows = [
        (*(str(row[k]) for k in swept), f"{row['trials']:,}", rate(row), gap(row), row["engine"])
        for row in results
    ]
    names = [key.rpartition(".")[2] for key in swept]
    header = (*names, "trials", "BER (95%)", "last gap (95%)", "run by")
    return _with_footnote(Listing("Results", header, rows), results)


def study_listings(summary: Row, swept: Sequence[str]) -> list[Listing]:
    failures = _failure_listings(summary, swept) if summary.get("shows_outage") else []
    return [study_listing(summary.get("results", []), swept), *failures]


def _failure_listings(summary: Row, swept: Sequence[str]) -> list[Listing]:
    from relaynet.records.spreadsheets import event_column

    def quantiles(row: Row, name: str, form: str, beyond: str) -> str:
        return ", ".join(shown(row[f"{name}_q{level}"], form, beyond) for level in (50, 90))

    names = [key.rpartition(".")[2] for key in swept]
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
    rows = [(row["claim"], f"{row['measure']}: {row['shown']}", row["verdict"]) for row in claims]
    header = ("claim", "measured (95% interval)", "verdict")
    return _with_footnote(Listing("The paper's claims", header, rows), claims)
