"""A run's results as sentences and tables of plain text, for the terminal and the report alike."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from relaynet.auditing.verdict import AuditResult

Row = Mapping[str, Any]

IDEALISED = "the destination was given exact values, where a real one has to estimate from pilots"


class Listing(NamedTuple):
    """A table of text, which the terminal, the report and a notebook each lay out themselves."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footnote: str = ""

    def first(self, count: int, whereabouts: str) -> "Listing":
        """Returns the listing cut to `count` rows, with a title that says where all rows are."""
        if len(self.rows) <= count:
            return self
        title = f"{self.title} (the first {count} of {len(self.rows):,}; all are in {whereabouts})"
        return self._replace(title=title, rows=self.rows[:count])


def readable(text: str) -> str:
    """Returns `text` without lone surrogates, so that it can be printed or encoded.

    Under an ASCII locale, Python escapes the non-ASCII bytes of a file name as surrogates. Those
    bytes are decoded as UTF-8 here.
    """
    escaped = re.sub("[\ud800-\udc7f\udd00-\udfff]", "?", text)
    return escaped.encode(errors="surrogateescape").decode(errors="replace")


def shown(value: Any, form: str = ",", otherwise: str = "-") -> str:
    """Returns `value` in the format `form`, or `otherwise` if the value is None or NaN."""
    return otherwise if value is None or value != value else format(value, form)


def counted(count: int, noun: str) -> str:
    """Returns a count with its noun: "1 relay" or "1,024 relays"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def some_of(relays: Sequence[int]) -> str:
    """Returns the first eight relay indices as text, and the total count if there are more."""
    first = ", ".join(map(str, relays[:8]))
    return f"{first}, ... ({len(relays):,} in all)" if len(relays) > 8 else first


def short_key(key: str) -> str:
    """Returns a scenario's dotted key without its table: "snr_db" for "network.snr_db"."""
    return key.rpartition(".")[2]


def run_lines(summary: Row) -> list[tuple[str, str]]:
    """Returns a run's main figures as (label, sentence) pairs. A run without frames has none."""
    if not (frames := summary.get("frames")):
        return []
    first, last, best = (
        shown(summary[key], ".1f", "-inf") for key in ("first_snr_db", "snr_db", "optimum_snr_db")
    )
    reached = summary["frames_to_gap_10_percent"]
    converged = "never under 10%" if reached is None else f"first under 10% in frame {reached:,}"
    down, up = (summary[key] / frames for key in ("broadcast_bits", "uplink_bits"))
    control = f"{down:.2f} bits a frame broadcast, {up:.2f} in uplink beacons and notices"
    if (largest := summary.get("largest_broadcast_bits") or 0) > down:
        control += f"; the largest broadcast had {largest:,} bits"
    where = "in one process" if summary["engine"] == "local" else "on Ray actors"
    lines = [
        ("SNR", f"{first} dB at the start, {last} dB at the end; the optimum is {best} dB"),
        ("Gap", f"{summary['gap']:.2%} at the end, {converged}"),
        (
            "BER",
            f"{summary['ber']:.2g} ({summary['bit_errors']:,} errors in {summary['bits']:,} bits)",
        ),
        ("Control", control),
        (
            "Speed",
            f"{frames:,} frames at {summary['frames_per_second']:,.0f} a second {where}, "
            f"after {summary['startup_seconds']:.1f} s of start-up",
        ),
    ]
    if summary.get("idealised"):
        lines.insert(0, ("Caution", f"Idealised estimation: {IDEALISED}"))
    return lines


def what_happened(scenario: Row, summary: Row) -> str:
    """Returns a few plain sentences on what a run was, how far it got, and how it bore events."""
    relays, scheme = scenario["network"]["relays"], scenario["beamformer"]["scheme"]
    start = f"The run began with {counted(relays, 'relay')} and the scheme {scheme}"
    if not (frames := summary.get("frames")):
        return f"{start}. It has no summary of its frames, and its status is: {summary['status']}."
    ending = {"finished": "finished", "failed": "failed"}.get(summary["status"], "was interrupted")
    first, last, best = (
        "no signal" if summary[key] is None else f"{summary[key]:.1f} dB"
        for key in ("first_snr_db", "snr_db", "optimum_snr_db")
    )
    sentences = [f"{start}, and {ending} after {counted(frames, 'frame')}."]
    if summary["optimum_snr_db"] is None:
        sentences.append("In the last frame, no relay was transmitting.")
    else:
        sentences.append(
            f"The SNR at the destination went from {first} to {last}. In the last frame, the "
            f"optimum, which knows every channel, gives {best}."
        )
    if events := summary.get("events"):
        actions = Counter(event["action"] for event in events)
        kinds = ", ".join(f"{count:,} × {action}" for action, count in actions.most_common())
        sentences.append(f"The run had {counted(len(events), 'event')}: {kinds}.")
        sentences.append(_recovery_in_words([event["recovery_frames"] for event in events]))
    return " ".join(sentences)


def _recovery_in_words(frames: Sequence[int | None]) -> str:
    """Returns a sentence on the frames that recovery took after each event, or None for never."""
    if not (recovered := [count for count in frames if count is not None]):
        return "The link did not recover before the run ended."
    which = "" if len(recovered) == len(frames) else f" from {len(recovered):,} of them"
    return f"The link recovered{which} within {counted(max(recovered), 'frame')}."


def recoveries(summary: Row) -> Listing:
    """Returns the table of a run's events, with the SNR lost and the time to recover from each."""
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


def placement(hosts: Sequence[Row], nodes: Sequence[Row]) -> Listing:
    """Returns the table of what each host of a cluster had, and which nodes ran on it."""
    rows = []
    for host in hosts:
        here = [node for node in nodes if node["host"] == host["address"]]
        relays = some_of([node["index"] for node in here if node["role"] == "relay"])
        others = ", ".join(node["role"] for node in here if node["role"] != "relay")
        sizes = (str(host["cores"]), f"{host['free_mib'] / 1024:,.1f}")
        rows.append((host["name"], *sizes, relays, others))
    return Listing("Hosts", ("host", "cores for relays", "GiB free", "relays", "other nodes"), rows)


def audit_listings(audit: "AuditResult") -> list[Listing]:
    """Returns an audit's tables of evidence, some of which may have no rows."""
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
