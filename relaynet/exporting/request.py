"""Checks what a user asks `export` for. The ending of the file's name decides what is written."""

import re
from pathlib import Path
from typing import NamedTuple

from relaynet.actors.medium.air import TapPoint
from relaynet.emulation.run_channel import export_channels
from relaynet.errors import InputError
from relaynet.exporting.frames import StoredFrames
from relaynet.exporting.samples import DATA, META, write_samples
from relaynet.exporting.vectors import write_vectors
from relaynet.progress import Report

_CHANNELS, _LINES = (".npz", ".mat"), ".txt"
_NODE = re.compile(r"(source|destination)|relay\s*[: ]?\s*([0-9]{1,9})")


class Selection(NamedTuple):
    """The options that choose among a run's samples or lines, as the user wrote them."""

    node: str | None
    side: str | None
    frames: str | None


def export(
    folder: Path, target: Path, selection: Selection, trust_plugins: bool, report: Report
) -> tuple[list[Path], list[str]]:
    """Writes `target`, and returns all files that were written, and notes on them."""
    if (ending := target.suffix.lower()) not in (*_CHANNELS, _LINES) and target.suffix != META:
        raise InputError(
            f"{target}: the name must end in .npz or .mat for the channels, in {META} for a node's "
            f"samples, or in {_LINES} for a relay's lines of the programs' protocol"
        )
    files = [target, target.with_suffix(DATA)] if ending == META else [target]
    for file in files:
        if file.exists():
            raise InputError(f"{file}: already exists. Choose another name.")
    if not target.parent.is_dir():
        raise InputError(f"{target.parent}: no such folder")
    if ending in _CHANNELS:
        if any(option is not None for option in selection):
            raise InputError(
                f"{target}: such a file gets the channels of all relays and frames. --node, --side "
                f"and --frames are for a name that ends in {META} or {_LINES}."
            )
        export_channels(folder, target, trust_plugins)
        return files, []

    stored = StoredFrames(folder, selection.frames, trust_plugins, with_failed=ending == _LINES)
    node = _node_of(selection.node or "destination", stored.scenario.max_relays)
    if ending == META:
        index = node if isinstance(node, int) else 0
        write_samples(stored, _point_of(node, selection.side), index, target, report)
        return files, []
    if not isinstance(node, int):
        raise InputError(f"{target}: only a relay has lines. Name one, as in --node relay:0.")
    return files, write_vectors(stored, node, selection.side, target, report)


def _node_of(text: str, relays: int) -> str | int:
    """Returns "source", "destination" or a relay's index."""
    found = _NODE.fullmatch(text.strip().lower())
    if not found or int(found[2] or 0) >= relays:
        raise InputError(
            f"--node {text}: must be source, destination, or one of relay:0 to relay:{relays - 1}"
        )
    return found[1] or int(found[2])


def _point_of(node: str | int, side: str | None) -> TapPoint:
    """Returns where the samples of one side of a node are taken."""
    match node, side:
        case "source", None | "out":
            return "source"
        case "destination", None | "in":
            return "destination"
        case int(), "in":
            return "in"
        case int(), "out":
            return "out"
        case int(), _:
            raise InputError(
                "a relay's samples need --side in for what it receives, or --side out for what it "
                "sends"
            )
    raise InputError(f"--side {side}: the {node} has no such samples. Remove that option.")
