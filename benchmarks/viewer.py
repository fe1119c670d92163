"""What an open page costs a run. Run `python -m benchmarks.viewer [PART]...` on an idle host.

The page is opened and closed in turns during one run at full speed. Chromium shares its cores.
"""

import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.parts import row, run_parts
from tests.support.browser import chromium, viewing
from tests.support.helpers import rows_on_disk, sets, started, wait_for, wait_frames

_PAIRS = 24
_TURN_S = 3.0


def _frame_rate(folder: Path) -> float:
    """The frames a second, from the end of one batch to the end of another."""
    table, ends = folder / "frames.csv", []
    for wait_s in (1.0, _TURN_S):
        time.sleep(wait_s)
        size = table.stat().st_size
        wait_for(lambda size=size: table.stat().st_size > size)
        ends.append((time.monotonic(), rows_on_disk(folder)))
    (began, first), (ended, last) = ends
    return (last - first) / (ended - began)


def _compare(label: str, *arguments: str) -> None:
    with (
        tempfile.TemporaryDirectory() as scratch,
        started("run", *arguments, "--out", folder := Path(scratch), *sets(frames=10**6)) as run,
    ):
        wait_frames(folder, 10)
        with viewing(folder) as (_, url), chromium() as browser:
            page, rates = browser.new_page(), {url: [], "about:blank": []}
            for pair in range(_PAIRS):
                for address in list(rates)[:: (-1) ** pair]:
                    page.goto(address)
                    rates[address].append(_frame_rate(folder))
        run.terminate()
        run.wait(60)
    ratios = [watched / alone for watched, alone in zip(*rates.values(), strict=True)]
    error = statistics.stdev(ratios) / _PAIRS**0.5
    row(f"{label}: frames/s watched, alone (± {error:.3f})", *map(statistics.mean, rates.values()))


def few() -> None:
    _compare("3 relays, Ray", "paper")


def many() -> None:
    _compare("10,000 relays, Ray", "many", *sets(network__relays=10_000))


if __name__ == "__main__":
    run_parts(few, many)
