"""Numbers and tables as plain text, with the tables of a run's hosts and of its audit."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from relaynet.auditing.verdict import AuditResult

Row = Mapping[str, Any]

IDEALISED = "the destination was given exact values, where a real one has to estimate from pilots"
SSP = "S-SP, the best weights for the active relays and the total power"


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


def listing_of(title: str, cells: Sequence[Mapping[str, str]]) -> Listing:
    """Returns the table of these rows, without the columns that have only "-" in them.

    >>> listing_of("Results", [{"SNR": "12", "BER": "-"}, {"SNR": "-", "BER": "-"}]).header
    ['SNR']
    """
    header = [name for name in next(iter(cells), ()) if any(row[name] != "-" for row in cells)]
    return Listing(title, header, [[row[name] for name in header] for row in cells])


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


def in_db(value: float | None, otherwise: str = "no signal") -> str:
    """Returns a level with one decimal and its unit. JSON has None in place of −∞."""
    return otherwise if value is None else f"{value:z.1f} dB"


def with_time(text: str, frames: int | None, frame_ms: float | None) -> str:
    """Returns words on some frames with their time added, if the length of a frame is known.

    >>> with_time("after 12 frames", 12, frame_ms=0.4), with_time("in frame 12", 12, None)
    ('after 12 frames (4.8 ms)', 'in frame 12')
    """
    return text if frames is None or not frame_ms else f"{text} ({in_ms(frames * frame_ms)} ms)"


def in_ms(time_ms: float | None, otherwise: str = "-") -> str:
    """Returns a time without its unit: to three digits, or in whole milliseconds if it has more."""
    return shown(time_ms, ",.0f" if (time_ms or 0) >= 100 else ".3g", otherwise)


def against_target(snr_db: float | None, target_db: float) -> str:
    """Returns an SNR with its distance from the target. None stands for no signal."""
    if snr_db is None:
        return f"no signal, where the target is {target_db:g} dB"
    margin = f"{in_db(abs(snr_db - target_db))} {'above' if snr_db >= target_db else 'under'}"
    return f"{in_db(snr_db)}, which is {margin} the target of {target_db:g} dB"


def placement(summary: Row, nodes: Sequence[Row]) -> Listing:
    """Returns the table of a cluster's hosts: what each had, which nodes ran and failed on it."""
    rows = []
    for host in summary["hosts"]:
        here = [node for node in nodes if node["host"] == host["address"]]
        others = ", ".join(node["role"] for node in here if node["role"] != "relay")
        sizes = (str(host["cores"]), f"{host['free_mib'] / 1024:,.1f}")
        observed = [event for event in summary["events"] if event.get("host") == host["name"]]
        last = "frame {frame:,}: {action}, {reason}".format(**observed[-1]) if observed else ""
        rows.append((host["name"], *sizes, some_of(host["relays"]), others, last))
    header = ("host", "cores for relays", "GiB free", "relays", "other nodes", "last observed")
    return Listing("Hosts", header, rows)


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
