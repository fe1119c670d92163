"""The single trials that a study has kept: as one table, and compared pair by pair."""

import zipfile

import numpy as np

from relaynet.errors import InputError, require_among, warn
from relaynet.messages.base import Reals
from relaynet.records.results import StudyFolder
from relaynet.records.spreadsheets import Columns
from relaynet.scenarios.validation import show
from relaynet.studies import intervals
from relaynet.studies.moments import moments_of
from relaynet.studies.tables import tally_path
from relaynet.studies.tally import RUINED_DB, TRIAL_RESULTS

_RARE = ("ber", "outage")
"""The results that are 0 in most trials of a good link, so that equal trials prove nothing."""
_REACHES = {"mean_snr_db": RUINED_DB, "loss_db": RUINED_DB, "outage": 1, "ber": 0.5, "gap": 1}
"""By how much a trial can differ if it is ruined in one case. A rate or a power can fall to 0."""
_ROUNDING = 1e-12


def kept_trials(study: StudyFolder, row: int) -> Columns:
    """Returns the `TRIAL_RESULTS` of the point in one row of the results.

    Raises:
        InputError: The point's trials were not kept, or their file is missing or damaged.
    """
    if not (count := study.results["kept_trials"][row]) > 0:
        raise InputError(
            f"{study.folder}: lacks the single trials of row {row + 1}, because an earlier release "
            "stored only their sums. Run the study in a new folder to get them."
        )
    path = tally_path(study.folder, int(study.results["point"][row]))
    try:
        with np.load(path, allow_pickle=False) as saved:
            kept = saved["kept"][:, np.arange(int(count))]
        return dict(zip(TRIAL_RESULTS, kept, strict=True))
    except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{path}: the file is missing or damaged. Delete what is left of it, and run the study "
            "again to restore its trials."
        ) from None


def trials_table(study: StudyFolder) -> Columns:
    """Returns a row for each kept trial. Points without any draw a warning, if others have some."""
    if not (has_trials := study.results["kept_trials"] > 0).size:
        raise InputError(
            f"{study.folder}: results.csv has no rows. Run the study again to restore it."
        )
    rows = has_trials.nonzero()[0] if has_trials.any() else np.array([0])
    parts = [kept_trials(study, int(row)) for row in rows]
    if not has_trials.all():
        warn(
            f"{study.folder}: {np.sum(~has_trials):,} of the {len(has_trials):,} points lack their "
            "single trials, because an earlier release stored only their sums"
        )
    counts = [len(part["gap"]) for part in parts]
    return {
        **{key: study.results[key][rows].repeat(counts) for key in study.swept},
        "trial": np.concatenate([np.arange(count) for count in counts]),
        **{name: np.concatenate([part[name] for part in parts]) for name in TRIAL_RESULTS},
    }


def paired_difference(
    first: Reals, second: Reals, column: str, has_faults: bool
) -> intervals.Interval:
    """Returns the mean of `first` − `second` over the trials that both have, with its interval."""
    count = min(len(first), len(second))
    with np.errstate(invalid="ignore"):
        differences = first[:count] - second[:count]
    differences = differences[~np.isnan(differences)]
    reach = _REACHES.get(column) or np.nanmax(np.append(first, second), initial=0)
    interval = intervals.mean_of(moments_of(differences), reach, has_faults)
    sizes = np.abs(differences)
    if column in _RARE or sizes.max(initial=0) > _ROUNDING:
        is_shared = intervals.is_shared(sizes.sum(), float(sizes @ sizes))
        return interval._replace(reliable=interval.reliable and is_shared)
    return interval


def difference_table(study: StudyFolder, first: str, second: str, column: str) -> Columns:
    """Returns the table that `Study.difference` describes."""
    require_among("column", column, TRIAL_RESULTS)
    keys = [key for key in study.swept if key != "case"]
    firsts, seconds = (_rows_of_case(study, case, keys) for case in (first, second))
    pairs = [(row, seconds[values]) for values, row in firsts.items() if values in seconds]
    if not pairs:
        raise InputError(f"{study.folder}: the two cases have no point in common yet")
    has_faults, cells = study.summary.get("has_faults", True), []
    for pair in pairs:
        mine, other = (kept_trials(study, row)[column] for row in pair)
        if column == "ber" and np.isnan(mine).all():
            raise InputError(f"{study.folder}: has no BER, since study.measure leaves it out")
        interval = paired_difference(mine, other, column, has_faults)
        cells.append(interval.columns("difference") | {"trials": min(len(mine), len(other))})
    return {
        **{key: study.results[key][[row for row, _ in pairs]] for key in keys},
        **{name: np.array([row[name] for row in cells]) for name in cells[0]},
    }


def _rows_of_case(study: StudyFolder, case: str, keys: list[str]) -> dict[tuple[str, ...], int]:
    """Returns the number of each of a case's rows of the results, by its values of `keys`."""
    if "case" not in study.swept:
        raise InputError(f"{study.folder}: has no [cases] to compare")
    names = study.results["case"].tolist()
    if (case := str(case)) not in names:
        known = ", ".join(map(show, dict.fromkeys(names)))
        raise InputError(f"there is no case {show(case)}. The cases with results are {known}.")
    rows = (row for row, name in enumerate(names) if name == case)
    return {tuple(str(study.results[key][row]) for key in keys): row for row in rows}
