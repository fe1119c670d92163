"""What run, study and scaling folders share: a manifest, a lock, and files written whole."""

import json
import math
import os
import platform
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from relaynet.errors import InputError, RunError
from relaynet.records import locks

FORMAT_VERSION = 1
MANIFEST = "manifest.json"

Kind = Literal["run", "study", "scale", "reproduction"]

_RUN_FILES = (
    *("scenario.toml", "channels.npz", "plugins", "frames.csv", "weights.npy", "events.jsonl"),
    *("nodes.json", "summary.json", "audit", "inbox", "report.html", MANIFEST),
)


def plain(value: Any) -> Any:
    """Strict JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to. A reader of `path` sees the old file or the new one, never a part."""
    partial = path.with_name(f".partial-{path.name}")
    yield partial
    partial.replace(path)


def write_json(path: Path, value: Any) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(plain(value), indent=2) + "\n", encoding="utf-8")


def read_json(path: Path, expected: type = dict) -> Any:
    try:
        value = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the file is damaged ({error})") from None
    if not isinstance(value, expected):
        raise InputError(f"{path}: the file is damaged")
    return value


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("relaynet", "numpy", "ray", "numba"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def read_manifest(folder: Path, kind: Kind | None = None) -> dict[str, Any]:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if not (folder / MANIFEST).exists():
        raise InputError(f"{folder}: not a folder that relaynet wrote. It has no {MANIFEST}.")
    manifest: dict[str, Any] = read_json(folder / MANIFEST)
    if (version := manifest.get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"{folder}: has format version {version}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade relaynet."
        )
    if kind and manifest.get("kind") != kind:
        raise InputError(f"{folder}: holds a {manifest.get('kind')}, not a {kind}")
    return manifest


def read_summary(folder: Path) -> dict[str, Any]:
    """Work that was cut off before it could write one counts as interrupted."""
    if not (path := folder / "summary.json").exists():
        return {"status": "running" if is_live(folder) else "interrupted"}
    summary: dict[str, Any] = read_json(path)
    if summary.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {summary.get('format_version')}, and this release reads "
            f"version {FORMAT_VERSION}. Upgrade relaynet."
        )
    return summary


def is_live(folder: Path) -> bool:
    return locks.is_held(folder / MANIFEST)


def prepare(folder: Path, reusable: Kind | None, advice: str) -> None:
    """Makes the folder. It must be empty, or hold finished work of the `reusable` kind."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        occupied = any(folder.iterdir())
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"{folder}: cannot be used as a folder: {reason}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: no permission to write there")
    if is_live(folder):
        raise locks.in_use(folder)
    if occupied and not (folder / MANIFEST).exists():
        raise InputError(f"{folder}: already holds other files. Choose a new or empty folder.")
    if occupied and reusable is None:
        raise InputError(f"{folder}: already holds results. {advice}")
    if occupied:
        read_manifest(folder, reusable)


def clear_run(folder: Path) -> None:
    """Removes what a run wrote, and leaves anything that the user put beside it."""
    for path in (folder / name for name in _RUN_FILES):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


@contextmanager
def claim(folder: Path, kind: Kind, details: Mapping[str, Any]) -> Iterator[None]:
    """Writes the manifest if there is none, and holds its lock: the sign of live work."""
    with locks.hold(folder / MANIFEST) as manifest:
        if not os.fstat(manifest.fileno()).st_size:
            content = {"format_version": FORMAT_VERSION, "kind": kind, "versions": versions()}
            manifest.write(json.dumps(content | dict(details), indent=2).encode() + b"\n")
            manifest.flush()
        elif kind == "run":
            raise InputError(f"{folder}: another run has just been written there")
        yield


@contextmanager
def noting_status() -> Iterator[dict[str, Any]]:
    """The start of a summary. A failure or an interruption is noted there instead of raised."""
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION, "status": "finished"}
    try:
        yield summary
    except KeyboardInterrupt:
        summary["status"] = "interrupted"
    except (RunError, OSError) as error:
        summary |= {"status": "failed", "error": str(error)}


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    write_json(folder / "summary.json", {**summary, "versions": versions()})


def require_finished(folder: Path) -> dict[str, Any]:
    """The summary of work that has just ended, or the exception that `noting_status` held back."""
    summary = read_summary(folder)
    if summary["status"] == "failed":
        raise RunError(summary["error"])
    if summary["status"] != "finished":
        raise KeyboardInterrupt
    return summary
