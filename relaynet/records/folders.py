"""What all result folders share: a manifest, a lock, a summary, and files that are written whole.

Work first calls `prepare` to check its folder, and then holds the folder with `claim`, which writes
the manifest. `noting_status` and `write_summary` record how the work ended.
"""

import json
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from relaynet.actors.plugins import out_of_memory
from relaynet.errors import InputError, RunError
from relaynet.records import locks
from relaynet.records.versions import versions

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
LOCK = ".relaynet.lock"
"""The file that is locked while work goes on. It is empty, since SMB cannot read a locked file."""
PROGRAM_LOGS = "program-logs"

Kind = Literal["run", "study", "scale", "reproduction"]

_RUN_FILES = (
    *("scenario.toml", "channels.npz", "plugins", "frames.csv", "weights.npy", "events.jsonl"),
    *("nodes.json", "summary.json", "audit", "inbox", "report.html", "belief.npy"),
    PROGRAM_LOGS,
)
"""The files and folders that a run may write, besides its manifest and its lock."""
_PARTIAL = ".partial-"
"""The prefix of a file that is still being written."""
_MANIFEST_START = json.dumps({"format_version": FORMAT_VERSION}, indent=2)[:-2].encode()
"""The bytes that every manifest begins with."""


def plain(value: Any) -> Any:
    """Returns the value with None for each infinity and NaN, which strict JSON does not have."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary path to write to, and moves that file to `path` after the block.

    A reader of `path` sees the old file or the new one, never a part.
    """
    partial = path.with_name(_PARTIAL + path.name)
    try:
        yield partial
        partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def write_json(path: Path, value: Any) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(plain(value), indent=2) + "\n", encoding="utf-8")


def read_json(path: Path, expected: type = dict) -> Any:
    """Returns a JSON file's content. Raises InputError unless that is of the `expected` type."""
    try:
        value = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the file is damaged ({error})") from None
    if not isinstance(value, expected):
        raise InputError(f"{path}: the file is damaged")
    return value


def read_manifest(folder: Path, kind: Kind | None = None) -> dict[str, Any]:
    """Returns the folder's manifest.

    Raises InputError if there is none, if its format is unknown, or if it is not of the given kind.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if not (folder / MANIFEST).exists():
        raise InputError(f"{folder}: not a folder that relaynet wrote. It has no {MANIFEST}.")
    manifest: dict[str, Any] = read_json(folder / MANIFEST)
    _require_known_format(manifest, folder)
    if kind and manifest.get("kind") != kind:
        raise InputError(f"{folder}: holds a {manifest.get('kind')}, not a {kind}")
    return manifest


def read_summary(folder: Path) -> dict[str, Any]:
    """Returns the folder's summary, or only a `status` if none has been written.

    That status is "running" while the folder is locked, and otherwise "interrupted".
    """
    if not (path := folder / "summary.json").exists():
        return {"status": "running" if is_live(folder) else "interrupted"}
    summary: dict[str, Any] = read_json(path)
    _require_known_format(summary, path)
    return summary


def _require_known_format(content: Mapping[str, Any], place: Path) -> None:
    if (version := content.get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"{place}: has format version {version}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade relaynet."
        )


def is_live(folder: Path) -> bool:
    """Whether a process is writing the folder now."""
    # Earlier releases lock the manifest, and one of them may be at work there.
    return locks.is_held(folder / LOCK) or locks.is_held(folder / MANIFEST)


def prepare(folder: Path, reusable: Kind | None, advice: str) -> None:
    """Makes the folder if need be, and raises InputError unless new work may be written there.

    Args:
        folder: The folder to write, which no other process may be writing.
        reusable: The kind of earlier work that the folder may hold, to be resumed or replaced.
            With None, the folder may hold no results.
        advice: What the error tells the user to do if the folder holds results and may not.
    """
    manifest, lock = folder / MANIFEST, folder / LOCK
    try:
        folder.mkdir(parents=True, exist_ok=True)
        entries = set(folder.iterdir()) - {manifest, lock}
        entries -= {*locks.markers(lock), *locks.markers(manifest)}
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"{folder}: cannot be used as a folder: {reason}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: no permission to write there")
    if is_live(folder):
        raise locks.in_use(folder)
    is_cut = _is_cut(manifest)
    if manifest.exists() and not is_cut:
        if reusable is None and _holds_results(folder):
            raise InputError(f"{folder}: already holds results. {advice}")
        read_manifest(folder, reusable or "run")
        return

    # The manifest is written first, so whatever lies beside a cut-off manifest is the user's.
    names = {entry.name for entry in entries if not entry.name.startswith(_PARTIAL)}
    run_fits_beside = is_cut and reusable == "run" and names.isdisjoint(_RUN_FILES)
    if is_cut and not names:
        with _locked(folder):
            if _is_cut(manifest):
                manifest.unlink()
    elif names and not run_fits_beside:
        raise InputError(f"{folder}: already holds other files. Choose a new or empty folder.")


@contextmanager
def claim(
    folder: Path, kind: Kind, details: Mapping[str, Any], overwrite: bool = False
) -> Iterator[None]:
    """Holds the folder's lock, which is the sign of live work, and writes the folder's manifest.

    A run starts anew, and replaces an earlier run's results only with `overwrite`. Other kinds of
    work resume, and keep their manifest. `details` are added to a new manifest.
    """
    with _locked(folder):
        is_new = not (folder / MANIFEST).exists() or _is_cut(folder / MANIFEST)
        if not is_new:
            read_manifest(folder, kind)
        if kind == "run" and not is_new:
            if not overwrite and _holds_results(folder):
                raise InputError(f"{folder}: another run has just been written there")
            clear_run(folder)
        if kind == "run" or is_new:
            content = {"format_version": FORMAT_VERSION, "kind": kind, "versions": versions()}
            write_json(folder / MANIFEST, content | dict(details))
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Holds the folder's lock file, and removes the file afterwards."""
    with locks.hold(folder / LOCK):
        try:
            yield
        finally:
            with suppress(OSError):
                (folder / LOCK).unlink()


def _is_cut(manifest: Path) -> bool:
    """Whether the file is only the start of a manifest, as earlier releases left on a full disk."""
    try:
        content = manifest.read_bytes()
    except OSError:
        return False
    with suppress(InputError):
        read_json(manifest)
        return False
    return _MANIFEST_START.startswith(content[: len(_MANIFEST_START)])


def _holds_results(folder: Path) -> bool:
    """Whether the folder has results to lose. A run that ended before its first frame has none."""
    if read_json(folder / MANIFEST).get("kind") != "run":
        return True
    try:
        with (folder / "frames.csv").open("rb") as frames:
            if frames.readline() and frames.readline().endswith(b"\n"):
                return True
    except OSError:  # The user may have moved frames.csv.
        if any(path.stat().st_size for path in folder.glob("weights.npy*")):
            return True
    return bool(read_summary(folder).get("frames"))


def clear_run(folder: Path) -> None:
    """Removes what a run wrote, except its manifest. The user's own files in the folder stay."""
    for path in (folder / name for name in _RUN_FILES):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


@contextmanager
def noting_status() -> Iterator[dict[str, Any]]:
    """Yields a new summary, whose `status` records a failure or an interruption of the block.

    The failure or the interruption is held back, for `require_finished` to raise later.
    """
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION, "status": "finished"}
    try:
        yield summary
    except KeyboardInterrupt:
        summary["status"] = "interrupted"
    except (RunError, OSError) as error:
        summary |= {"status": "failed", "error": str(error)}
    except MemoryError as error:
        summary |= {"status": "failed", "error": out_of_memory(error)}


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """Writes summary.json, with the versions of the libraries added."""
    write_json(folder / "summary.json", {**summary, "versions": versions()})


def require_finished(folder: Path) -> dict[str, Any]:
    """Returns the summary of work that has just ended, if the work finished.

    Otherwise raises what `noting_status` held back, as RunError or KeyboardInterrupt.
    """
    summary = read_summary(folder)
    if summary["status"] == "failed":
        raise RunError(summary["error"])
    if summary["status"] != "finished":
        raise KeyboardInterrupt
    return summary
