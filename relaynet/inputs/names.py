"""Reads the meaning of a column's name: a coordinate, a hop, or a part of a complex number."""

import re
from typing import NamedTuple

from relaynet.inputs.numbers import squeeze

_PART = re.compile(
    r"(?P<before>real|imag|re|im)?(?P<name>.*?)(?P<after>real|imag|re|im)?(?P<n>\d*)"
)
_POLAR = re.compile(
    r"(?P<hop>[hg]?)"
    r"(?:(?P<magnitude>magnitude|magn?|amplitude|ampl?|abs|modulus|mod)|(?P<level>gain|power|pwr)"
    r"|(?P<phase>phase|pha?|phs|angle|ang|argument|arg|phi|theta))?(?P<after>[hg]?)"
    r"(?P<unit>db|lin(?:ear)?|deg(?:rees?)?|°|rad(?:ians?)?)?"
)
_UNIT = r"(?:in)?(?P<unit>[ckm]?m|ft|feet|met(?:er|re)s?)?"
_OF_A_PLACE = (
    r"(?:p|pos|position|loc|location|cor|coords?|coordinates?|point|pose|cent(?:er|re)|initial"
    r"|utm|grid|map|local|world|node|relay|site|vehicle)*"
)
_AXES = [
    re.compile(rf"(?:pos|position)?(?P<axis>[xyz])(?:pos|position)?{_UNIT}"),
    re.compile(
        rf"{_OF_A_PLACE}(?:(?P<axis>[xyz])|(?P<x>e|east|easting|rechtswert)"
        rf"|(?P<y>n|north|northing|hochwert)){_OF_A_PLACE}{_UNIT}"
    ),
]
"""The patterns for the name of a coordinate, in the order in which they are tried.

Plain names such as x go first, since a file that has them may have other coordinates too.
"""


def column_name(text: str) -> str:
    """Returns a header's cell in lower case, without spaces, separators, brackets, points or #."""
    return squeeze(re.sub(r"[#().\[\]]", "", text))


def axes_of(labels: list[str]) -> list[tuple[str, str | None]]:
    """Returns the name and the unit of each column, with coordinates renamed to x, y and z.

    >>> axes_of(["Node ID", "Easting (m)", "y_location"])
    [('nodeid', None), ('x', 'm'), ('y', None)]
    """
    names = [column_name(label) for label in labels]
    for pattern in _AXES:
        axes = [
            (found["axis"] or ("x" if found["x"] else "y"), found["unit"])
            if (found := pattern.fullmatch(name))
            else (name, None)
            for name in names
        ]
        if {"x", "y"} <= {name for name, _ in axes}:
            break
    return axes


def hop_of(name: str) -> tuple[str, int] | None:
    """Returns the hop and the relay's number in a name such as h0, or None for another name.

    The name must be in the form that `column_name` gives.
    """
    found = re.fullmatch(r"([hg])(\d*)", name)
    return (found[1], int(found[2] or 0)) if found else None


def split_part(name: str) -> tuple[str, str]:
    """Splits a column's name into its stem and its part, which is "re", "im" or "".

    `h0re`, `reh0` and `hre0` all give ("h0", "re").
    """
    found = _PART.fullmatch(name)
    if not found or re.fullmatch(r"relay\d*", name):
        return name, ""
    if found["after"]:
        return (found["before"] or "") + found["name"] + found["n"], found["after"][:2]
    return found["name"] + found["n"], (found["before"] or "")[:2]


class PolarName(NamedTuple):
    """What a column's name says about the column as one half of a polar pair."""

    stem: str
    """The rest of the name, such as h0, which the two columns of a pair share."""
    part: str
    """"magnitude", "phase", "level" (which may be an amplitude or a power), or ""."""
    unit: str
    """"db", "lin", "deg", "rad", or "" if the name gives no unit."""


def split_polar(text: str) -> PolarName:
    """Splits a header's cell into its stem, its polar part and its unit.

    Only whole words are matched, since `sample` contains `amp` and `range` contains `ang`.

    >>> split_polar("Phase h0 [deg]"), split_polar("|h0|").part
    (PolarName(stem='h0', part='phase', unit='deg'), 'magnitude')
    """
    stem, part, unit = "", "magnitude" if re.search(r"\|.+\|", text) else "", ""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold()
    for word in re.findall(r"[^\W\d_]+|\d+|°", spaced):
        if found := _POLAR.fullmatch(word):
            stem += found["hop"] + found["after"]
            part = next((key for key in ("magnitude", "level", "phase") if found[key]), part)
            unit = (found["unit"] or unit).replace("°", "deg")[:3]
        elif word != "in":
            stem += word
    if re.search(r"\^ ?2|²", text) and part == "magnitude":
        part = "level"
    implied = {"db": "magnitude", "deg": "phase", "rad": "phase"}
    return PolarName(stem, part or implied.get(unit, ""), unit)
