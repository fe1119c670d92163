"""Holds a study to the *inputs* of its plug-ins: what they take from outside their text.

The fingerprint in a study's manifest covers the plug-ins' text, which is known before the start.
Their inputs show only as they run. So the workers report them, and the digests in the file
plugin_inputs.json complete the fingerprint.
"""

from pathlib import Path

from relaynet.auditing.plugin_inputs import (
    MISSING,
    UNKNOWN,
    WRITTEN,
    Digests,
    digest_of,
    modified_at,
    some_of,
)
from relaynet.errors import InputError, RunError, warn
from relaynet.records import folders

_FILE = "plugin_inputs.json"


class StoredInputs:
    """The digests of the inputs that a study's stored trials have read."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / _FILE
        self._trials_stored_at = max(map(modified_at, folder.glob("tallies/*.npz")), default=0.0)
        has_record = self._trials_stored_at and self._path.exists()
        self.digests: dict[str, str] = folders.read_json(self._path) if has_record else {}
        self._is_saved = bool(has_record) or not self._path.exists()

    def require_unchanged(self) -> None:
        """Raises InputError if an input has changed, and warns of a file that cannot be found."""
        now = {name: digest_of(name) for name, was in self.digests.items() if was != WRITTEN}
        changed = [name for name, digest in now.items() if digest != self.digests[name]]
        # The file may have moved with the whole project, or exist only on the other hosts.
        gone = [name for name in changed if now[name] == MISSING and name.startswith("/")]
        if changed := [name for name in changed if name not in gone]:
            raise InputError(
                f"{self._path.parent}: holds a different study. Its plug-ins read "
                f"{some_of(changed)}, which changed since the stored trials. Undo that change, or "
                "choose another folder."
            )
        if gone:
            warn(
                f"the stored trials' plug-ins read {some_of(gone)}, which cannot be found here. "
                "Use another folder unless the plug-ins still get the same content."
            )

    def add(self, news: Digests) -> None:
        """Takes in a worker's report. Raises RunError if the worker read something else."""
        for name, digest in news:
            if (known := self.digests.get(name)) in (digest, WRITTEN):
                continue
            if known is not None and digest != WRITTEN:
                raise RunError(
                    f"the plug-ins read {some_of([name])}, which changed during the study or "
                    "differs between hosts. The trials that read the first version are kept."
                )
            self.digests[name], self._is_saved = digest, False

    def save(self) -> None:
        if not self._is_saved:
            folders.write_json(self._path, self.digests)
            self._is_saved = True

    def doubts(self, before: "StoredInputs", has_added_trials: bool) -> list[str]:
        """Returns a sentence for each doubt about the results that the inputs raise.

        Args:
            before: The inputs as they were stored before the work that has just ended.
            has_added_trials: Whether that work added trials to a point that had some.
        """
        doubts = []
        if written := [name for name, digest in self.digests.items() if digest == WRITTEN]:
            doubts.append(
                f"The plug-ins both write and read {some_of(written)}. Nodes or trials may learn "
                "from each other that way, and a study cannot tell."
            )
        unknown = [name for name, digest in self.digests.items() if digest == UNKNOWN]
        if unknown and has_added_trials:
            doubts.append(
                f"The plug-ins use {some_of(unknown)}. A study cannot tell whether that gave the "
                "new trials the same as the stored ones."
            )
        by_file_name = {Path(name).name: digest for name, digest in before.digests.items()}
        new = [
            name
            for name, digest in self.digests.items()
            if has_added_trials and name not in before.digests and digest != WRITTEN
            if _is_other(name, digest, by_file_name, before._trials_stored_at)
        ]
        if new:
            doubts.append(
                f"The new trials read {some_of(new)}, which the stored trials did not read in this "
                "form. If that bears on their results, repeat the study in another folder."
            )
        return doubts


def _is_other(name: str, digest: str, by_file_name: dict[str, str], stored_at: float) -> bool:
    """Returns whether an input differs from a stored one of its file name, or else is newer."""
    if (old := by_file_name.get(Path(name).name)) is not None:
        return old != digest
    return modified_at(name) > stored_at
