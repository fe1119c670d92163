"""The results of a run and of a study, as arrays that are read from their folder when needed."""

import functools
import hashlib
import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from relaynet.errors import InputError
from relaynet.quality import LINK_RESULTS, event_results, in_milliseconds, run_results
from relaynet.records import folders, reader
from relaynet.records.spreadsheets import Columns, read_csv
from relaynet.records.writer import SUMMED_COLUMNS
from relaynet.scenarios.geometry import relay_positions
from relaynet.scenarios.keys import PARAMETER_TABLES, Scenario

T = TypeVar("T")
Result = TypeVar("Result", bound="ResultFolder")

_ADDED_LATER = ("audit", "notes", "versions")
"""The entries of a summary that can change while its numbers stay."""
_LARGEST = "largest_broadcast_bits"
_LATER_RESULTS = (
    *(_LARGEST, "rate", "loss_db", "power", "largest_power", "kept_trials"),
    *(f"{name}_{end}" for name in ("mean_snr_db", "rate", "loss_db") for end in ("low", "high")),
)
"""The columns that a study of an earlier release may lack, which are then read as empty."""


class TemporaryFolder:
    """A folder that lasts as long as this object. Pickling the object copies the folder's files."""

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
        """Leaves the folder on disk for good."""
        self._removal.detach()

    def remove(self) -> None:
        """Removes the folder now, unless `keep` was called."""
        self._removal()


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked process has a copy of the object, and no folder of its own.
        shutil.rmtree(folder, ignore_errors=True)


def from_folder(read: Callable[[Result], T]) -> functools.cached_property[T]:
    """Makes a property that is read on first use, and refused if other results took the folder."""

    @functools.wraps(read)
    def checked(self: Result) -> T:
        try:
            return read(self)
        finally:  # Checked after the read, since the folder may change at any moment.
            self._require_unchanged()

    return functools.cached_property(checked)


class ResultFolder:
    """The base of a run's and a study's results: an unchanging folder, and its summary."""

    _folder: Path
    _identity: tuple[str, ...] = ()
    _temporary: TemporaryFolder | None = None

    def __init__(self, folder: Path, temporary: TemporaryFolder | None = None) -> None:
        """Opens the results in a folder. Programs call `relaynet.load` instead.

        Args:
            folder: The folder to read.
            temporary: The owner of the folder, if the folder is to last only as long as the result.
        """
        self.folder = folder.absolute()
        self._temporary = temporary
        self._identity = _identity_of(self._folder)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "folder" in state:  # An earlier release made the pickle.
            self._folder = vars(self).pop("folder")
        if self._temporary:
            self._folder = self._temporary.path

    @property
    def folder(self) -> Path:
        """The absolute path of the folder."""
        self._add_missing_files()
        return self._folder

    @folder.setter
    def folder(self, folder: Path) -> None:
        self._folder = folder

    def _add_missing_files(self) -> None:
        """Writes any files that were put off until a program asks for the folder."""

    def __repr__(self) -> str:
        try:
            status = self.summary["status"]
        except InputError:
            status = "its folder has changed or is damaged"
        return f"<{type(self).__name__} in {self._folder}: {status}>"

    @from_folder
    def summary(self) -> dict[str, Any]:
        """The content of summary.json, which docs/reference/formats.md describes.

        Its `status` is "finished", "interrupted" or "failed". Until the file is written, the
        summary has only a `status`, which is "running" while the work goes on.
        """
        return self._completed(folders.read_summary(self._folder))

    def _completed(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Returns a stored summary with the entries that an earlier release left out."""
        return summary

    def _require_unchanged(self) -> None:
        if _identity_of(self._folder)[: len(self._identity)] != self._identity:
            raise InputError(
                f"{self._folder}: the folder has changed since this result was made or opened. It "
                "was overwritten, resumed or removed. Give each run a folder of its own, or open "
                "what is there now with relaynet.load."
            )


def _identity_of(folder: Path) -> tuple[str, ...]:
    """Returns hashes that tell a folder's work from any other work.

    The first is of the manifest. The second is of the summary, and is absent until the work ends.
    """
    parts = []
    with suppress(InputError):
        manifest = folders.read_manifest(folder)
        parts.append([manifest.get(key) for key in ("kind", "id", "fingerprint")])
        summary = folders.read_json(folder / "summary.json")
        parts.append([(key, value) for key, value in summary.items() if key not in _ADDED_LATER])
    return tuple(hashlib.sha256(json.dumps(part).encode()).hexdigest() for part in parts)


class RunFolder(ResultFolder):
    """The files of one run as arrays and dictionaries. `relaynet.Run` adds the plots."""

    def __init__(self, folder: Path, temporary: TemporaryFolder | None = None) -> None:
        folders.read_manifest(folder, "run")
        super().__init__(folder, temporary)

    def _completed(self, summary: dict[str, Any]) -> dict[str, Any]:
        if "frames" in summary and "outage" not in summary:
            summary = dict.fromkeys((_LARGEST, *LINK_RESULTS)) | summary
            # The summary still opens if another file is gone or damaged.
            with suppress(InputError, LookupError, TypeError):
                summary |= folders.plain(self._from_frames(summary))
        return summary

    def _from_frames(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Works out the results that an earlier release left out, if all frames are there."""
        scenario, columns = reader.read_scenario(self._folder), reader.read_frames(self._folder)
        if len(columns["frame"]) != summary["frames"]:
            return {}
        return _results_of(scenario, columns, summary["events"])

    @from_folder
    def scenario(self) -> dict[str, Any]:
        """The run's scenario as nested dictionaries, with every default filled in."""
        return reader.read_scenario(self._folder).model_dump(exclude_none=True)

    @from_folder
    def frames(self) -> dict[str, NDArray[Any]]:
        """The columns of frames.csv by name, each with an entry for every frame.

        They are `frame`, `active`, `bit`, `snr_db`, `optimum_snr_db`, `gap`, `sum_power`, `bits`,
        `bit_errors`, `broadcast_bits` and `uplink_bits`. docs/reference/formats.md describes them.
        """
        return reader.read_frames(self._folder)

    @property
    def snr_db(self) -> NDArray[np.float64]:
        """The true SNR at the destination in each frame, in dB. −inf where no relay transmitted."""
        return self.frames["snr_db"]

    @property
    def optimum_snr_db(self) -> NDArray[np.float64]:
        """The SNR in each frame, in dB, of the optimal weights for the relays that transmitted.

        The optimal weights are the paper's batch design for the run's objective and power
        constraint, which knows every channel.
        """
        return self.frames["optimum_snr_db"]

    @property
    def gap(self) -> NDArray[np.float64]:
        """1 − objective ÷ optimal objective in each frame: 0 at the optimum, 1 if no relay sends.

        The objective is the SNR as a ratio, or the received power if the scenario maximises that.
        """
        return self.frames["gap"]

    @from_folder
    def weights(self) -> NDArray[np.complex128]:
        """The complex weights α seen on the air for the data, with the axes (frame, relay).

        There is a column for each possible relay, with 0 where the relay was silent. With
        `record.every` = n, row i is frame n·i.
        """
        return reader.map_weights(self._folder, self.scenario["network"]["max_relays"])

    @from_folder
    def positions(self) -> NDArray[np.float64] | None:
        """A row (x, y) for each possible relay, in the scenario's unit. None without a geometry."""
        return relay_positions(reader.read_scenario(self._folder))

    @from_folder
    def events(self) -> list[dict[str, Any]]:
        """The run's events in order, with a dictionary for each event and relay.

        The keys are `frame`, `action`, `relay` (None for a restart) and `cause`, which is
        "planned", "churn", "injected" or "observed". A block also has its `hop` and `db`, and an
        observed event its `host`, `time` and `reason`.
        """
        return [event.public_fields() for event in reader.read_events(self._folder)]


def _results_of(
    scenario: Scenario, columns: Columns, events: Sequence[dict[str, Any]]
) -> dict[str, Any]:
    """Returns a summary's results on the link and its events, from the columns of frames.csv.

    The loss is NaN unless the run's optimum is S-SP, and the power is NaN under a fixed gain.
    """
    unknown = np.full(len(columns["frame"]), np.nan)
    has_ssp = scenario.optimum_name == "S-SP"
    more = {
        "ssp_snr": 10 ** (columns["optimum_snr_db"] / 10) if has_ssp else unknown,
        "sent_power": unknown if scenario.has_fixed_gain else columns["sum_power"],
    }
    on_link = event_results(scenario, columns["snr_db"], events)
    return run_results(scenario, columns | more) | {
        _LARGEST: int(columns["broadcast_bits"].max(initial=0)),
        "events": [event | link for event, link in zip(events, on_link, strict=True)],
    }


def summary_so_far(run: RunFolder) -> dict[str, Any]:
    """Returns a run's summary or, if the run is live or was killed, one made from its other files.

    Such a summary has `is_partial`. It lacks what the files do not tell: the run's speed, and for
    each event when the destination noticed it and the results that depend on that.
    """
    if "format_version" in run.summary:
        return run.summary
    scenario, columns = reader.read_scenario(run.folder), run.frames
    summary = run.summary | {"is_partial": True, "frames": len(columns["frame"])}
    if summary["frames"]:
        summary |= _results_of(scenario, columns, run.events)
        summary |= {name: int(columns[name].sum()) for name in SUMMED_COLUMNS}
        summary |= {"first_snr_db": float(columns["snr_db"][0]), "idealised": scenario.idealised}
    if frame_ms := scenario.frame_ms:
        summary |= {"frame_ms": frame_ms} | in_milliseconds({"frames": summary["frames"]}, frame_ms)
    return dict(folders.plain(summary))


class StudyFolder(ResultFolder):
    """The tables of one study as columns by name. `relaynet.Study` adds the plots."""

    def __init__(self, folder: Path, temporary: TemporaryFolder | None = None) -> None:
        manifest = folders.read_manifest(folder, "study")
        self.swept: list[str] = manifest.get("swept", [])
        """The names of the columns that tell the points apart."""
        self.geometries: list[dict[str, Any]] = manifest.get("geometries", [])
        """The places in its first few different geometries, under the keys of `[geometry]`."""
        super().__init__(folder, temporary)

    def _completed(self, summary: dict[str, Any]) -> dict[str, Any]:
        with suppress(AttributeError, TypeError):  # Damage is reported where the rows are needed.
            for row in summary.get("results", []):
                row |= {name: None for name in _LATER_RESULTS if name not in row}
                row.setdefault("target_snr_db", summary.get("outage_snr_db"))
        return summary

    @from_folder
    def results(self) -> Columns:
        """The columns of results.csv by name, each with an entry for every point of the study.

        They include `mean_snr_db`, `outage`, `ber`, `rate` and `loss_db`, whose 95% intervals are
        in the columns that end in `_low` and `_high`. Raises InputError if the study has no results
        yet.
        """
        if not (path := self._folder / "results.csv").exists():
            raise InputError(
                f"{self._folder}: has no results yet. Run the study again to resume it."
            )
        table = self._table(path)
        rows = len(table["mean_gap"])
        return table | {name: np.full(rows, np.nan) for name in _LATER_RESULTS if name not in table}

    @from_folder
    def convergence(self) -> Columns:
        """The columns of convergence.csv: the mean SNR and the gap, for each point and frame.

        The dictionary is empty if the study did not measure convergence.
        """
        return self._optional("convergence.csv")

    @from_folder
    def recovery(self) -> Columns:
        """The columns of recovery.csv: frames to recover and dB lost, for each point and action.

        The dictionary is empty if the study had no events.
        """
        return self._optional("recovery.csv")

    @from_folder
    def around_events(self) -> Columns:
        """The columns of around_events.csv: the SNR's quantiles in dB before and after each action.

        The dictionary is empty if the study had no events.
        """
        return self._optional("around_events.csv")

    def _optional(self, name: str) -> Columns:
        return self._table(self._folder / name) if (self._folder / name).exists() else {}

    def _table(self, path: Path) -> Columns:
        """Reads a table, in which a swept parameter that was given as text stays text."""
        texts = []
        if parameters := [key for key in self.swept if key.startswith(tuple(PARAMETER_TABLES))]:
            with suppress(InputError, LookupError, TypeError):  # Live work has no summary yet.
                rows = folders.read_summary(self._folder)["results"]
                texts = [key for key in parameters if all(isinstance(r[key], str) for r in rows)]
        return read_csv(path, texts)
