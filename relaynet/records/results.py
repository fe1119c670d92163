"""The results of a run and of a study, as arrays that are read from their folder when needed."""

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

import numpy as np
from numpy.typing import NDArray

from relaynet.errors import InputError
from relaynet.records import folders, reader
from relaynet.records.spreadsheets import Columns, read_csv
from relaynet.scenarios.geometry import relay_positions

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
        parts.append([(key, value) for key, value in summary.items() if key not in _ADDED_LATER])
    return tuple(hashlib.sha256(json.dumps(part).encode()).hexdigest() for part in parts)


class RunFolder(ResultFolder):
    def __init__(self, folder: Path, temporary: TemporaryFolder | None = None) -> None:
        folders.read_manifest(folder, "run")
        super().__init__(folder, temporary)

    @from_folder
    def scenario(self) -> dict[str, Any]:
        """With every default filled in."""
        return reader.read_scenario(self.folder).model_dump(exclude_none=True)

    @from_folder
    def frames(self) -> dict[str, NDArray[Any]]:
        """The columns of frames.csv, by name."""
        return reader.read_frames(self.folder)

    @property
    def snr_db(self) -> NDArray[np.float64]:
        return self.frames["snr_db"]

    @property
    def optimum_snr_db(self) -> NDArray[np.float64]:
        return self.frames["optimum_snr_db"]

    @property
    def gap(self) -> NDArray[np.float64]:
        return self.frames["gap"]

    @from_folder
    def weights(self) -> NDArray[np.complex128]:
        """The data weights seen on the air, frames by relays, thinned by `record.every`."""
        return reader.map_weights(self.folder, self.scenario["network"]["max_relays"])

    @from_folder
    def positions(self) -> NDArray[np.float64] | None:
        """x and y of each possible relay, or None without a geometry."""
        return relay_positions(reader.read_scenario(self.folder))

    @from_folder
    def events(self) -> list[dict[str, Any]]:
        return [
            event.model_dump(exclude={"mid_frame"}) for event in reader.read_events(self.folder)
        ]


class StudyFolder(ResultFolder):
    def __init__(self, folder: Path, temporary: TemporaryFolder | None = None) -> None:
        manifest = folders.read_manifest(folder, "study")
        self.swept: list[str] = manifest.get("swept", [])
        """The names of the columns that tell the points apart."""
        self.geometries: list[dict[str, Any]] = manifest.get("geometries", [])
        """The places in its first few different geometries, under the keys of `[geometry]`."""
        super().__init__(folder, temporary)

    @from_folder
    def results(self) -> Columns:
        """The columns of results.csv, by name: an entry for each point."""
        if not (path := self.folder / "results.csv").exists():
            raise InputError(
                f"{self.folder}: has no results yet. Run the study again to resume it."
            )
        return read_csv(path)

    @from_folder
    def convergence(self) -> Columns:
        """The columns of convergence.csv, or none if the study did not measure convergence."""
        return self._optional("convergence.csv")

    @from_folder
    def recovery(self) -> Columns:
        """The columns of recovery.csv, or none if there were no events."""
        return self._optional("recovery.csv")

    @from_folder
    def around_events(self) -> Columns:
        """The columns of around_events.csv: the SNR's spread before and after each action."""
        return self._optional("around_events.csv")

    def _optional(self, name: str) -> Columns:
        return read_csv(self.folder / name) if (self.folder / name).exists() else {}
