"""Each claim of the paper's results section, as a measurement and the range that bears it out.

A claim holds if the measurement's whole 95% interval lies in that range, and does not hold if the
whole interval lies outside. Otherwise, or if the interval is unreliable, the claim is undecided.
Where the paper gives words rather than a number, the range is our reading.

The names are the paper's. P/M is plus/minus, and T/R is take/reject. EGC, P-SP and S-SP are the
batch designs, which know every channel. "PB-" marks the perturbation-based scheme that seeks the
same weights, and "no BF" is no beamforming.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from math import inf
from typing import Any, NamedTuple

import numpy as np

from relaynet.records.results import StudyFolder
from relaynet.records.spreadsheets import Columns

_PM, _TR = "plus-minus", "take-reject"
_DESIGNS = ("EGC", "P-SP", "S-SP")
_VALUE_AND_ENDS = ("", "_low", "_high")
"""The suffixes of the three columns that hold a value and the ends of its interval."""
_LEAST_POSITIVE = 1e-30
"""Stands in for 0 in a logarithm."""


class Measured(NamedTuple):
    """A value and its 95% interval.

    Two measurements are combined as if they were independent. A study's points share their channel
    draws, so the combined interval errs on the wide side.
    """

    value: float
    low: float
    high: float
    reliable: bool = True

    @classmethod
    def exactly(cls, value: float) -> "Measured":
        return cls(value, value, value)

    def minus(self, other: "Measured") -> "Measured":
        value = self.value - other.value
        below = math.hypot(self.value - self.low, other.high - other.value)
        above = math.hypot(self.high - self.value, other.value - other.low)
        return Measured(value, value - below, value + above, self.reliable and other.reliable)

    def log10(self) -> "Measured":
        return self._mapped(lambda end: math.log10(max(end, _LEAST_POSITIVE)))

    def over(self, other: "Measured") -> "Measured":
        """Returns this value divided by the other, with the intervals combined on a log scale."""
        return self.log10().minus(other.log10())._mapped(lambda end: 10**end)

    def times(self, factor: float) -> "Measured":
        return self._mapped(lambda end: factor * end)

    def _mapped(self, rising: Callable[[float], float]) -> "Measured":
        """Returns the measurement with an increasing function applied to its value and ends."""
        return Measured(rising(self.value), rising(self.low), rising(self.high), self.reliable)


class Claim(NamedTuple):
    """One statement of the paper, and the measurement that tests it."""

    text: str
    measure: str
    """What was measured, in words."""
    measured: Measured
    needs: tuple[float, float]
    """The least and the greatest value that bear the claim out."""

    @property
    def verdict(self) -> str:
        (_, low, high, reliable), (least, most) = self.measured, self.needs
        if not reliable:
            return "undecided"
        if least <= low and high <= most:
            return "holds"
        return "does not hold" if high < least or low > most else "undecided"


def judge_claims(studies: Mapping[str, StudyFolder]) -> list[dict[str, Any]]:
    """Returns the rows of claims.csv. `studies` has the paper's studies by their short names."""
    idealised = [
        *_one_channel(studies["snr"].convergence),
        *_convergence(studies["gap"].convergence, studies["relays"].results),
        *_error_rates(studies["ber"].results),
    ]
    on_pilots = _tracking(*(studies[name].results for name in ("doppler", "forgetting", "ber")))
    return [
        {
            "claim": claim.text,
            "measure": claim.measure,
            **claim.measured._asdict(),
            "needs_from": claim.needs[0],
            "needs_to": claim.needs[1],
            "verdict": claim.verdict,
            "shown": _show(claim),
            "idealised": int(claim in idealised),
        }
        for claim in (*idealised, *on_pilots)
    ]


def _show(claim: Claim) -> str:
    """Returns the measurement and its needed range as text. "?" marks an unreliable interval."""
    (value, low, high, reliable), (least, most) = claim.measured, claim.needs
    interval = f" ({low:.3g} to {high:.3g})" if low < high else ""
    doubt = "" if reliable else " ?"
    if most == inf:
        needs = f"over {least:g}"
    elif least == -inf:
        needs = f"under {most:g}"
    else:
        needs = f"{least:g} to {most:g}"
    return f"{value:.3g}{interval}{doubt}, needs {needs}"


def select(table: Columns, **wanted: Any) -> Columns:
    """Returns the rows of a table that have the wanted values.

    In `wanted` and in the result, a column goes by the last part of its dotted name, such as `step`
    for `beamformer.step`.
    """
    by_last_word = {name.rpartition(".")[2]: column for name, column in table.items()}
    rows = np.logical_and.reduce([by_last_word[word] == value for word, value in wanted.items()])
    return {word: column[rows] for word, column in by_last_word.items()}


def pick(table: Columns, column: str, **wanted: Any) -> Measured:
    """Returns a column's value and interval in the one row that has the wanted values."""
    row = select(table, **wanted)
    value, low, high = (row[f"{column}{end}"].item() for end in _VALUE_AND_ENDS)
    return Measured(value, low, high, bool(row.get(f"{column}_reliable", True)))


def snr_needed(results: Columns, case: str, ber: float) -> Measured:
    """Returns the nominal SNR in dB at which the BER curve of one case falls to `ber`."""
    curve = select(results, case=case)
    depths = (-np.log10(np.maximum(curve[f"ber{end}"], _LEAST_POSITIVE)) for end in _VALUE_AND_ENDS)
    value, low, high = (float(np.interp(-math.log10(ber), d, curve["snr_db"])) for d in depths)
    on_both_sides = np.interp(value, curve["snr_db"], curve["ber_reliable"]) == 1
    return Measured(value, low, high, bool(on_both_sides))


def _one_channel(curves: Columns) -> Iterator[Claim]:
    """Yields the claims about how the SNR evolves on a single channel."""
    rises = [
        np.diff(select(curves, scheme=_TR, step=step)["mean_gap"]).max() for step in (0.1, 0.3)
    ]
    yield Claim(
        "T/R never lowers the SNR",
        "largest fall on one channel",
        Measured.exactly(round(float(max(*rises, 0)), 12)),
        (-inf, 1e-12),
    )
    small, large = (select(curves, scheme=_PM, step=s)["mean_gap"][-48:].std() for s in (0.1, 0.3))
    yield Claim(
        "P/M fluctuates more with a larger step",
        "swing on one channel, step 0.3 over 0.1",
        Measured.exactly(float(large / small)),
        (1, inf),
    )


def _convergence(curves: Columns, by_relays: Columns) -> Iterator[Claim]:
    """Yields the claims about how fast and how far the gap falls over many channels."""

    def gap(scheme: str, step: float, frame: int) -> Measured:
        return pick(curves, "mean_gap", scheme=scheme, step=step, frame=frame)

    yield Claim(
        "T/R gets almost to the optimum",
        "mean gap in frame 200, %",
        gap(_TR, 0.1, 200).times(100),
        (-inf, 1),
    )
    for scheme, name in ((_TR, "T/R"), (_PM, "P/M")):
        early, late = (gap(scheme, 0.3, frame).over(gap(scheme, 0.1, frame)) for frame in (10, 200))
        measure = "gap in frame {}, step 0.3 over 0.1"
        yield Claim(f"A larger step speeds {name} up", measure.format(10), early, (-inf, 1))
        yield Claim(f"A larger step leaves {name} further off", measure.format(200), late, (1, inf))
    early, late = (gap(_PM, 0.1, frame).over(gap(_TR, 0.1, frame)) for frame in (40, 200))
    yield Claim("P/M converges faster than T/R", "gap in frame 40, P/M over T/R", early, (-inf, 1))
    for scheme, name, frame in ((_PM, "P/M", 40), (_TR, "T/R", 70)):
        share = pick(curves, "share_within", scheme=scheme, step=0.1, frame=frame).times(100)
        text = f"{name} is within 4.3% in 91% of cases after {frame} frames"
        yield Claim(text, "share, %", share, (90, 92))
    yield Claim("T/R ends closer than P/M", "gap in frame 200, P/M over T/R", late, (1, inf))
    many, few = (pick(by_relays, "mean_gap", relays=count) for count in (12, 3))
    yield Claim(
        "More relays converge more slowly",
        "gap in frame 40, 12 over 3 relays",
        many.over(few),
        (1, inf),
    )


def _error_rates(results: Columns) -> Iterator[Claim]:
    """Yields the claims about the BER against the SNR, under idealised estimation."""

    def ber(case: str, snr_db: float) -> Measured:
        return pick(results, "ber", case=case, snr_db=snr_db)

    def behind(case: str, other: str, level: float) -> Measured:
        """Returns how many dB more `case` needs than `other` to reach the BER `level`."""
        return snr_needed(results, case, level).minus(snr_needed(results, other, level))

    def diversity(case: str) -> Measured:
        """Returns the decades by which the BER falls per 10 dB, between 22 and 26 dB."""
        return ber(case, 22).over(ber(case, 26)).log10().times(10 / 4)

    worst = max(behind(f"PB-{design}", design, 1e-3) for design in _DESIGNS)
    yield Claim(
        "Each PB scheme matches its batch design",
        "largest loss at BER 1e-3, dB",
        worst,
        (-0.5, 0.5),
    )
    least = min(behind("no BF", f"PB-{design}", 1e-2) for design in _DESIGNS)
    yield Claim(
        "Beamforming gains 8 dB at BER 1e-2", "least gain of the three, dB", least, (7.5, 8.5)
    )
    ratio = ber("PB-S-SP", 22).over(ber("PB-P-SP", 22))
    yield Claim("PB-S-SP beats PB-P-SP at high SNR", "BER ratio at 22 dB", ratio, (-inf, 1))
    slope = "slope from 22 to 26 dB"
    yield Claim("PB-S-SP has diversity above 1", slope, diversity("PB-S-SP"), (1.5, inf))
    steepest = max(diversity(case) for case in ("PB-EGC", "PB-P-SP", "no BF"))
    yield Claim("The other schemes do not", f"steepest {slope}", steepest, (-inf, 1.5))
    apart = behind("PB-P-SP", "PB-EGC", 1e-2)
    yield Claim(
        "PB-P-SP and PB-EGC are almost the same", "distance at BER 1e-2, dB", apart, (-1, 1)
    )
    ratio = ber("PB-P-SP", 26).over(ber("PB-EGC", 26))
    yield Claim("PB-P-SP suffers at high SNR", "its BER over PB-EGC's at 26 dB", ratio, (1, inf))


def _tracking(results: Columns, by_forgetting: Columns, ideal: Columns) -> Iterator[Claim]:
    """Yields the claims about moving channels on real pilots.

    The tables are the results of the Doppler study, the forgetting study and the idealised BER
    study.
    """

    def ber(case: str, step: float, doppler: float) -> Measured:
        return pick(results, "ber", case=case, step=step, doppler=doppler)

    slow, fast = ber("PB-S-SP", 0.1, 1e-4), ber("PB-S-SP", 0.1, 5e-2)
    yield Claim("BER degrades with Doppler", "PB-S-SP at 5e-2 over 1e-4", fast.over(slow), (1, inf))
    penalty = slow.over(pick(ideal, "ber", case="PB-S-SP", snr_db=22))
    yield Claim(
        "Estimation costs an order of magnitude", "BER at 1e-4 over the idealised", penalty, (3, 30)
    )
    for design in _DESIGNS:
        ratio = ber(f"PB-{design}", 0.1, 1e-4).over(ber(f"PB-{design}", 0.5, 1e-4))
        text = f"The small step is better at low Doppler for PB-{design}"
        yield Claim(text, "BER at 1e-4, step 0.1 over 0.5", ratio, (-inf, 1))
    least = min(ber(f"PB-{d}", 0.1, 1e-2).over(ber(f"PB-{d}", 0.5, 1e-2)) for d in _DESIGNS)
    text = "The large step is better at high Doppler"
    yield Claim(text, "least BER ratio at 1e-2, step 0.1 over 0.5", least, (1, inf))
    ratio = ber("PB-S-SP", 0.1, 2e-2).over(ber("PB-P-SP", 0.1, 2e-2))
    yield Claim(
        "PB-S-SP loses its lead at high Doppler",
        "its BER over PB-P-SP's at 2e-2",
        ratio,
        (0.95, inf),
    )
    forgets, keeps = (pick(by_forgetting, "ber", forgetting=factor) for factor in (0.9, 1))
    text = "Forgetting helps T/R in a moving channel"
    yield Claim(text, "BER at 1e-3, factor 0.9 over none", forgets.over(keeps), (-inf, 1))
