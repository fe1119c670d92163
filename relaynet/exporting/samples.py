"""Writes the samples of one node as a SigMF recording: a file of samples, and one of metadata.

Both files are written as the frames come, so the memory does not grow with their number. The
package `sigmf` would hold all annotations in memory.
"""

import hashlib
import json
from pathlib import Path
from typing import IO, Any

from relaynet.actors.medium.air import TapPoint
from relaynet.exporting.frames import StoredFrames
from relaynet.messages.base import Complexes, Integers
from relaynet.messages.records import Event, FrameRecord
from relaynet.progress import Report
from relaynet.records import folders
from relaynet.records.versions import versions
from relaynet.scenarios.node_setups import NodeSetups

META, DATA = ".sigmf-meta", ".sigmf-data"
_SIGMF_VERSION = "1.2.6"
_EXTENSION = {"name": "relaynet", "version": "1.0.0", "optional": True}
"""Declares the fields that begin with `relaynet:`, which docs/guides/samples.md lists."""
_CONTENTS: dict[TapPoint, str] = {
    "source": "The symbols s that the source sends",
    "in": "The samples x that relay {} receives",
    "out": "The samples r that relay {} sends",
    "destination": "The samples y that the destination receives",
}


def write_samples(
    stored: StoredFrames, point: TapPoint, index: int, target: Path, report: Report
) -> None:
    """Writes the metadata to `target`, and the samples beside it. `index` is that of a relay."""
    setups = NodeSetups(stored.scenario)
    symbols, digest = setups.protocol.symbols, hashlib.sha512()
    with (
        folders.replacing(target) as meta_path,
        folders.replacing(target.with_suffix(DATA)) as data_path,
        meta_path.open("w", encoding="utf-8") as meta,
        data_path.open("wb") as data,
    ):

        def tap(at: TapPoint, frame: int, indices: Integers, samples: Complexes) -> None:
            if at == point and frame in stored.wanted:
                # A relay that the frame does not reach has no row, and so gets zeros.
                row = samples[indices == index].sum(axis=0).astype("<c8").tobytes()
                data.write(row)
                digest.update(row)

        meta.write('{"annotations": [')
        for number, happening in enumerate(stored.regenerate(setups, report, tap)):
            start = (happening.frame - stored.wanted.start) * symbols
            place = {"core:sample_start": start, "core:sample_count": symbols}
            _write(meta, ",\n" if number else "\n", place | _annotation(happening))
        _write(meta, '\n],\n"captures": ', [_capture(stored, symbols)])
        about = _about(stored, _CONTENTS[point].format(index))
        _write(meta, ',\n"global": ', about | {"core:sha512": digest.hexdigest()})
        meta.write("}\n")


def _write(file: IO[str], before: str, value: Any) -> None:
    file.write(before + json.dumps(folders.plain(value)))


def _annotation(happening: Event | FrameRecord) -> dict[str, Any]:
    if isinstance(happening, Event):
        whom = "" if happening.relay is None else f" relay {happening.relay}"
        label, fields = happening.action + whom, happening.public_fields()
    else:
        label = f"frame {happening.frame}"
        fields = {name: getattr(happening, name) for name in ("frame", "snr_db", "bit_errors")}
    return {"core:label": label} | _own(fields)


def _capture(stored: StoredFrames, symbols: int) -> dict[str, Any]:
    capture: dict[str, Any] = {
        "core:sample_start": 0,
        "core:global_index": stored.wanted.start * symbols,
    }
    if carrier_hz := stored.scenario.link.carrier_hz:
        capture["core:frequency"] = carrier_hz
    return capture


def _about(stored: StoredFrames, contents: str) -> dict[str, Any]:
    """Returns the object `global` of the metadata, without the hash of the samples."""
    scenario, wanted = stored.scenario, stored.wanted
    about: dict[str, Any] = {
        "core:datatype": "cf32_le",
        "core:version": _SIGMF_VERSION,
        "core:recorder": f"relaynet {versions().get('relaynet', '')}".strip(),
        "core:description": (
            f"{contents} in the frames {wanted[0]} to {wanted[-1]}, with one sample for each "
            "symbol. A frame has its pilots, and then its data. The noise power is 1."
        ),
        "core:extensions": [_EXTENSION],
    }
    if rate_hz := scenario.link.symbol_rate_hz:
        about["core:sample_rate"] = rate_hz
    return about | _own(scenario.frame.model_dump(include={"pilots", "data", "modulation"}))


def _own(fields: dict[str, Any]) -> dict[str, Any]:
    return {f"relaynet:{name}": value for name, value in fields.items()}
