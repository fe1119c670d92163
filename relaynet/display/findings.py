"""What a study or a scaling study has found, in a few sentences, for the opening of its report.

One point is said to differ from another only if both have a reliable 95% interval, and the two
intervals do not overlap. A reader can check that in the report's tables.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from relaynet.display.study_setup import value_text
from relaynet.display.study_words import has_no_signal, key_titles, sole_optimum
from relaynet.display.words import Row, counted, in_db, short_key
from relaynet.phrases import listed, span

_MOST_NAMED = 3


def _percent(share: float) -> str:
    """Returns a share in per cent as the tables do, but as 0% or 100% only if it is that."""
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0.01 <= share < 1 else f"{round(100 * share, 9):z.3g}%"


class _Result(NamedTuple):
    """One of the results that the findings speak of."""

    column: str
    name: str
    text_of: Callable[[float], str]

    def value(self, row: Row) -> float:
        """Returns the result at a point. Only the SNR of a link without a signal is None."""
        return -math.inf if row[self.column] is None else float(row[self.column])

    def interval(self, row: Row) -> tuple[float, float]:
        """Returns the 95% interval at a point, or all numbers if it has no reliable one."""
        low, high = row.get(f"{self.column}_low"), row.get(f"{self.column}_high")
        if high is None or not (self is _OUTAGE or row.get(f"{self.column}_reliable")):
            return -math.inf, math.inf
        return -math.inf if low is None else low, high

    def is_reliable(self, row: Row) -> bool:
        return self.interval(row)[1] < math.inf

    def is_above(self, row: Row, other: Row) -> bool:
        """Whether the intervals show that the result is higher at one point than at the other."""
        return self.interval(row)[0] > self.interval(other)[1]

    def is_known(self, row: Row) -> bool:
        return row.get(self.column) is not None or (self is _SNR and has_no_signal(row))


_SNR = _Result("mean_snr_db", "mean SNR", lambda db: in_db(None if db == -math.inf else db))
_OUTAGE = _Result(
    "outage", "outage", lambda share: _percent(share) if share else "0% (none was seen)"
)
_BER = _Result("ber", "BER", lambda ber: f"{ber:.1e}" if ber else "0 (no error was seen)")


class _Points:
    """The rows of results of a study, with the swept keys that tell them apart."""

    def __init__(self, rows: Sequence[Row], swept: Sequence[str]) -> None:
        self.rows, self._titles = rows, key_titles(swept)
        self.keys = [key for key in swept if len({str(row.get(key)) for row in rows}) > 1]
        self._is_mixed = len({bool(row.get("idealised")) for row in rows}) > 1

    def name(self, row: Row, keys: Sequence[str]) -> str:
        """Returns the words for a point's values of these keys, such as "case 'mine', step 0.1"."""
        return ", ".join(f"{self._titles[key]} {self.label(row, key)}" for key in keys)

    def label(self, row: Row, key: str) -> str:
        """Returns a point's value of a key, with a warning if only that value is idealised."""
        text = value_text(row[key])
        if isinstance(row[key], str) and not text.startswith("["):
            text = f"'{text}'"
        alike = (other for other in self.rows if other[key] == row[key])
        is_idealised = self._is_mixed and all(other.get("idealised") for other in alike)
        return f"{text} (idealised)" if is_idealised else text

    def in_common(self, rows: Sequence[Row]) -> str:
        """Returns, in brackets, the values of the swept keys that all of these points share."""
        keys = [key for key in self.keys if len({str(row[key]) for row in rows}) == 1]
        return f" ({self.name(rows[0], keys)})" if keys else ""

    def groups(self, key: str, result: _Result) -> list[list[Row]]:
        """Returns the sets of points that differ only in `key`, and have all of its values."""
        groups = defaultdict(list)
        for row in filter(result.is_known, self.rows):
            groups[tuple(str(row[other]) for other in self.keys if other != key)].append(row)
        values = {str(row[key]) for row in self.rows}
        return [rows for rows in groups.values() if {str(row[key]) for row in rows} == values]

    def where(self, key: str, found: Sequence[Row], groups: int) -> str:
        """Returns the words for the values of the other keys at which something was `found`."""
        if not (others := [other for other in self.keys if other != key]):
            return ""
        titles = listed(self._titles[other] for other in others)
        noun = "combinations of" if others[1:] else "values of"
        what = "cases" if others == ["case"] else f"{noun} {titles}"
        if len(found) == groups > 1:
            return f" for {'both' if groups == 2 else f'all {groups:,}'} {what}"
        if len(found) > _MOST_NAMED or (len(found) > 1 and others[1:]):
            return f" for {len(found):,} of the {groups:,} {what}"
        if others[1:]:
            return f" for {self.name(found[0], others)}"
        return f" for {titles} {listed(self.label(row, others[0]) for row in found)}"


def _level(points: _Points, result: _Result) -> str:
    """Returns a sentence on the values that a result has.

    An end of the range is named by what all the points share that may be at that end.
    """
    rows = [row for row in points.rows if result.is_known(row)]
    lowest, highest = min(rows, key=result.value), max(rows, key=result.value)
    low, high = (result.text_of(result.value(row)) for row in (lowest, highest))
    subject = f"The {result.name}"
    if len(rows) < len(points.rows):
        subject += f", which is known for {len(rows):,} of the {len(points.rows):,} points,"
    if low == high == _SNR.text_of(-math.inf):
        return "No signal reached the destination."
    if len(rows) == 1:
        start, end = result.interval(lowest)
        if not result.is_reliable(lowest):
            return f"{subject} is {low}, and has no reliable interval."
        if start <= 0 and result is not _SNR:
            return f"{subject} is {low}, and under {result.text_of(end)} with 95% confidence."
        return f"{subject} is {low}, with a 95% interval of {span((start, end), result.text_of)}."
    if low == high:
        return f"{subject} is {low} at every point."
    low += points.in_common([row for row in rows if not result.is_above(row, lowest)])
    high += points.in_common([row for row in rows if not result.is_above(highest, row)])
    return f"{subject} ranges from {low} to {high}."


def _against_target(rows: Sequence[Row]) -> str:
    """Returns a sentence on where the mean SNR reaches the target."""
    targets = {row["target_snr_db"] for row in rows}
    target = f"the target of {targets.pop():g} dB" if len(targets) == 1 else "the point's target"
    reached = sum(_SNR.value(row) >= row["target_snr_db"] for row in rows)
    if len(rows) == 1:
        return f"That mean {'reaches' if reached else 'is under'} {target}."
    if reached in (0, len(rows)):
        return f"It {'reaches' if reached else 'is under'} {target} at every point."
    return f"It reaches {target} at {reached:,} of {len(rows):,} points."


def _margin(result: _Result, pairs: Sequence[tuple[Row, Row]], whose: str = "") -> str:
    """Returns the words on how far apart the two points of each pair are."""
    if result is _SNR:
        return f", by {span((abs(_SNR.value(a) - _SNR.value(b)) for a, b in pairs), in_db)}"
    if len(pairs) > 1:
        return ""
    own, other = (result.text_of(result.value(row)) for row in pairs[0])
    return f" ({own} against {other}{whose})"


def _between_ends(points: _Points, key: str, result: _Result) -> Iterator[str]:
    """Yields clauses on how a result at the largest value of a key differs from the smallest's."""
    ends = [
        (max(rows, key=lambda row: row[key]), min(rows, key=lambda row: row[key]))
        for rows in points.groups(key, result)
    ]
    higher = [(last, first) for last, first in ends if result.is_above(last, first)]
    lower = [(last, first) for last, first in ends if result.is_above(first, last)]
    for word, pairs in (("higher", higher), ("lower", lower)):
        if pairs:
            where = points.where(key, [last for last, _ in pairs], len(ends))
            yield f"the {result.name} is {word}{where}{_margin(result, pairs)}"


def _extremes(points: _Points, key: str, result: _Result) -> Iterator[str]:
    """Yields clauses on the values of a key at which a result is apart from all the others."""
    groups, is_best_high = points.groups(key, result), result is _SNR
    # Of two values, the worse one follows from the better.
    is_pair = all(len(rows) == 2 for rows in groups)
    for is_high in [is_best_high] if is_pair else [is_best_high, not is_best_high]:
        pairs = defaultdict(list)
        for rows in groups:
            own, *rest = sorted(rows, key=result.value, reverse=is_high)
            if all(result.is_above(*((own, row) if is_high else (row, own))) for row in rest):
                pairs[str(own[key])].append((own, rest[0]))
        word = ("high" if is_high else "low") + ("er" if is_pair else "est")
        for found in sorted(pairs.values(), key=len, reverse=True)[:_MOST_NAMED]:
            where = points.where(key, [own for own, _ in found], len(groups))
            margin = _margin(result, found, "" if is_pair else " for the next")
            yield f"{points.label(found[0][0], key)} has the {word} {result.name}{where}{margin}"


def _effect(points: _Points, key: str, results: Sequence[_Result]) -> str:
    """Returns the sentences on how the results depend on one swept key, or on the case."""
    values = [row[key] for row in points.rows]
    if all(type(value) in (int, float) for value in values):
        most, least = value_text(max(values)), value_text(min(values))
        setting = f"{most} relays" if short_key(key) == "relays" else f"{key} at {most}"
        opening = f"With {setting} rather than {least}"
        compare, nothing = _between_ends, "the intervals do not establish a difference in the"
    else:
        opening = "Among the cases" if key == "case" else f"Among the values of {key}"
        compare, nothing = _extremes, "the intervals set none apart from all others in the"
    found = {result.name: "; ".join(compare(points, key, result)) for result in results}
    clauses = list(filter(None, found.values()))
    overlapping: list[str] = []
    unreliable: list[str] = []
    for result in (result for result in results if not found[result.name]):
        can_tell = any(all(map(result.is_reliable, rows)) for rows in points.groups(key, result))
        (overlapping if can_tell else unreliable).append(result.name)
    if overlapping:
        clauses.append(f"{nothing} {listed(overlapping, 'or the')}")
    if unreliable:
        clauses.append(
            f"too few intervals are reliable to compare the {listed(unreliable, 'or the')}"
        )
    first, *rest = clauses
    return " ".join([f"{opening}, {first}.", *(f"{text[0].upper()}{text[1:]}." for text in rest)])


def _findings(points: _Points, results: Sequence[_Result]) -> list[str]:
    """Returns a finding for each of the results that is known, and one for each swept key."""
    results = [result for result in results if any(map(result.is_known, points.rows))]
    levels = [_level(points, result) for result in results]
    known = [row for row in points.rows if _SNR.is_known(row)]
    if known and all(row.get("target_snr_db") is not None for row in known):
        levels[0] += f" {_against_target(known)}"
    keys = sorted(points.keys, key=lambda key: key != "case") if results else []
    return [*levels, *(_effect(points, key, results[:2]) for key in keys)]


def _median_drop_db(row: Row) -> float:
    return math.inf if row["snr_lost_db_q50"] is None else float(row["snr_lost_db_q50"])


def _after_events(action: str, rows: Sequence[Row]) -> str:
    """Returns the sentences on one action, given its row of recovery.csv for each point."""
    drops = map(_median_drop_db, rows)
    drop = span(drops, lambda db: "the whole signal" if db == math.inf else in_db(db))
    varies = ", depending on the point" if " to " in drop else ""
    text = f"At '{action}' events, the SNR's largest drop has a median of {drop}{varies}."
    if not (rows := [row for row in rows if row.get("link_event_count")]):
        return text
    count = sum(row["link_event_count"] for row in rows)
    back = sum(row["link_recovered"] for row in rows)
    text += (
        f" The SNR stayed at the target, or returned within the trial, after {back:,} of {count:,}."
    )
    frames = [row["link_recovery_frames_q90"] for row in rows]
    if None in frames or not max(frames):
        return text
    subject = "At every point, nine" if rows[1:] else "Nine"
    return f"{text} {subject} in ten needed at most {counted(max(frames), 'frame')} for that."


def study_findings(summary: Row, swept: Sequence[str]) -> list[str]:
    """Returns the findings of a study that has results, each as a few sentences."""
    rows = summary["results"]
    results = [_SNR, _OUTAGE, _BER] if summary.get("shows_outage") else [_SNR, _BER]
    optimum = sole_optimum(rows)
    if not any(result.is_known(row) for result in results for row in rows):
        optimum = optimum or "each point's optimum"
    # A gap under 0 is of a design that beats its own optimum, which would take more explaining.
    if optimum and all(row["mean_gap"] > -1e-9 for row in rows):
        results.append(_Result("mean_gap", f"mean gap to {optimum} in the last frame", _percent))
    by_action = defaultdict(list)
    for row in sorted(summary.get("recovery", []), key=_median_drop_db, reverse=True):
        by_action[row["action"]].append(row)
    events = [_after_events(action, own) for action, own in by_action.items()]
    return [*_findings(_Points(rows, swept), results), *events]


def scaling_findings(rows: Sequence[Row]) -> list[str]:
    """Returns the findings of a scaling study that has results, each as a few sentences."""
    points = _Points(rows, ["case", "relays"])
    findings = _findings(points, [_SNR, _Result("loss_db", "loss to S-SP", in_db), _OUTAGE])
    most = max(row["relays"] for row in rows)
    for row in (row for row in rows if row["relays"] == most):
        facts = []
        if (settled := row.get("settled_frame")) is not None:
            facts.append(
                f"the mean SNR settles within 1 dB of its steady state by frame {settled:,}"
            )
        elif (frame := row["frames_to_threshold"]) is not None:
            facts.append(
                f"the mean gap is first under {row['gap_threshold']:.0%} in frame {frame:,}"
            )
        if row["broadcast_bits_per_frame"] is not None:
            bits = row["broadcast_bits_per_frame"] + (row["uplink_bits_per_frame"] or 0)
            facts.append(f"the control takes {bits:,.2f} bits a frame")
        if row.get("has_faults"):
            facts.append(f"the failures cost {in_db(row['failure_cost_db'], 'the whole signal')}")
        case = f" in the case {points.label(row, 'case')}" if "case" in points.keys else ""
        if facts:
            findings.append(f"With {counted(most, 'relay')}{case}, {listed(facts)}.")
    return findings


def progress_in_words(summary: Row) -> str:
    """Returns a warning if a study or a scaling study is unfinished, and otherwise no text."""
    if (status := summary["status"]) == "finished":
        return ""
    if status == "running":
        return (
            "The study was still going when this report was written. Its results come at its end."
        )
    ending = "failed" if status == "failed" else "was interrupted"
    rows, advice = summary.get("results", []), "Give the same command again to resume it."
    if not rows:
        return f"The study {ending}, and has written no summary of its results. {advice}"
    share = counted(len(rows), "point")
    if "points" in summary:
        share = f"{len(rows):,} of its {counted(summary['points'], 'point')}"
    trials = span(row["trials"] for row in rows)
    return (
        f"The study {ending}. It has results for {share}, from {trials} trials each, and the "
        f"findings are of these alone. {advice}"
    )
