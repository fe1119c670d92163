"""What the results of a run and of a study share: a folder whose files are read when needed."""

import functools
import hashlib
import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from relaynet.errors import InputError
from relaynet.records import folders

T = TypeVar("T")
Result = TypeVar("Result", bound="ResultFolder")

_ADDED_LATER = ("audit", "notes", "versions")
"""The entries of a summary that can change while its numbers stay."""


class TemporaryFolder:
    """A folder that lasts as long as this object. A pickle of it carries the files."""

    def __init__(self, files: dict[str, bytes] | None = None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="relaynet-result-")).absolute()
        self._removal = weakref.finalize(self, _remove, self.path, os.getpid())
        for name, content in (files or {}).items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.path / name).write_bytes(content)

    def __reduce__(self) -> tuple[Any, ...]:
        paths = (path for path in self.path.rglob("*") if path.is_file())
        return type(self), ({str(p.relative_to(self.path)): p.read_bytes() for p in paths},)

    def keep(self) -> None:
        self._removal.detach()

    def remove(self) -> None:
        self._removal()


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked process has a copy of the object, and no folder of its own.
        shutil.rmtree(folder, ignore_errors=True)


def from_folder(read: Callable[[Result], T]) -> functools.cached_property[T]:
    """A property that is read on first use, and refused if other results have taken the folder."""

    @functools.wraps(read)
    def checked(self: Result) -> T:
        try:
            return read(self)
        finally:  # Afterwards, since the folder may change at any moment.
            self._require_unchanged()

    return functools.cached_property(checked)


class ResultFolder:
    _identity: tuple[str, ...] = ()
    _temporary: TemporaryFolder | None = None

    def __init__(self, folder: Path, temporary: TemporaryFolder | None = None) -> None:
        """`temporary` is given if the folder is to last only as long as this result."""
        self.folder = folder.absolute()
        self._temporary = temporary
        self._identity = _identity_of(self.folder)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._temporary:
            self.folder = self._temporary.path

    def __repr__(self) -> str:
        try:
            status = self.summary["status"]
        except InputError:
            status = "its folder has changed or is damaged"
        return f"<{type(self).__name__} in {self.folder}: {status}>"

    @from_folder
    def summary(self) -> dict[str, Any]:
        return folders.read_summary(self.folder)

    def _require_unchanged(self) -> None:
        if _identity_of(self.folder)[: len(self._identity)] != self._identity:
            raise InputError(
                f"{self.folder}: the folder has changed since this result was made or opened. It "
                "was overwritten, resumed or removed. Give each run a folder of its own, or open "
                "what is there now with relaynet.load."
            )


def _identity_of(folder: Path) -> tuple[str, ...]:
    """What tells some work from any other: its manifest, and once it has ended, its summary."""
    parts = []
    with suppress(InputError):
        manifest = folders.read_manifest(folder)
        parts.append([manifest.get(key) for key in ("kind", "id", "fingerprint")])
        summary = folders.read_json(folder / "summary.json")
        parts.append([item for item in summary.items() if item[0] not in _ADDED_LATER])
    return tuple(hashlib.sha256(json.dumps(part).encode()).hexdigest() for part in parts)
