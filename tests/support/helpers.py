"""Running scenarios for tests: in memory, or through the real command."""

import json
import os
import re
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from relaynet.emulation.engine import LocalEngine
from relaynet.emulation.supervisor import emulate
from relaynet.messages.base import unpack
from relaynet.records.writer import COLUMNS
from relaynet.scenarios.loading import load_scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.raw import RawScenario
from relaynet.studies.engines.blocks import run_block, simulator
from relaynet.studies.grid import Grid
from relaynet.studies.outcomes import Outcomes
from relaynet.studies.tally import TRIAL_RESULTS

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests/stored/v1"
SELECTION = f"{ROOT}/examples/selection.py:Selection"
BEST_OF_FOUR = f"{ROOT}/examples/best_of_four.py:BestOfFour"
NAKAGAMI = f"{ROOT}/examples/nakagami.py:Nakagami"
MOVING_RICIAN = f"{ROOT}/examples/moving_rician.py:MovingRician"
FROM_SURROUNDINGS = f"{ROOT}/tests/support/surroundings.py:FromSurroundings"
PLUS_MINUS = {"scheme": f"{ROOT}/examples/plus_minus.py:PlusMinus", "step": 0.1}
RANDOM_PHASE = {"scheme": f"{ROOT}/examples/random_phase.py:RandomPhase", "constraint": "per-relay"}
TAKING_TURNS = {"scheme": f"{ROOT}/tests/support/turns.py:TakingTurns", "constraint": "per-relay"}
SHOWS_ITS_SNR = {
    "scheme": f"{ROOT}/tests/support/reads_power.py:ShowsItsSnr",
    "constraint": "per-relay",
}
"""These three are tables for `beamformer`, each with a `PerRelayScheme`."""
DISC = {"radius": 0.8, "exponent": 3, "shadowing_db": 3}
WITH_LINK = {
    "link": {
        **{"carrier_hz": 915e6, "symbol_rate_hz": 250e3, "source_dbm": 36, "relay_dbm": 10},
        **{"relay_noise_figure_db": 6, "destination_noise_figure_db": 3},
    },
    "geometry": {"destination": [4000, 0], "radius": 0, "exponent": 3},
}
"""A link budget with two hops of 2 km."""
RADIO = {"phase_noise_deg": 3, "frequency_offset": 0.01, "phase_bits": 3, "peak_power": 0.15}
RELAYNET = [sys.executable, "-m", "relaynet"]
SHORT = {"frames": 5}
SMALL_STUDY = {"frames": 20, "beamformer": {"step": 0.1}, "study": {"trials": 8}}


def dotted(keys):
    """`network__relays=3` stands for the key network.relays."""
    return {key.replace("__", "."): value for key, value in keys.items()}


def ideal(**keys):
    """Overrides for the paper's idealised rule on any network."""
    return {"frame__estimation": "ideal", "beamformer__step": 0.1, **keys}


def events(*triples):
    return [{"frame": frame, "action": action, "relay": relay} for frame, action, relay in triples]


def scenario_for(source=None, **keys):
    return load_scenario(RawScenario.read({} if source is None else source).override(dotted(keys)))


def table_of(records):
    records = list(records)
    columns = {name: np.array([getattr(record, name) for record in records]) for name in COLUMNS}
    weights = np.array([unpack(record.weights) for record in records])
    return columns | {"weights": weights, "records": records}


def frames_of(source=None, trial=0, packing=None, **keys):
    """A run on the nodes' own code, as columns. It writes nothing, and by default no evidence."""
    setups = NodeSetups(scenario_for(source, **{"record__audit": False} | keys), trial)
    return table_of(emulate(setups, engine=LocalEngine(setups, packing)))


def point_of(source=None, **keys):
    (point,) = Grid.of(
        RawScenario.read({} if source is None else source).override(dotted(keys))
    ).points
    return point


def outcomes_of(point, trials, on_history=lambda history, skipped: None):
    simulator(point)(trials, outcomes := Outcomes.empty(point, len(trials)), on_history)
    return outcomes


def tally_of(trials, source=None, **keys):
    return run_block(point_of(source, **keys), range(trials))


def kept_in(tally):
    """The single trials of a tally, as columns."""
    return dict(zip(TRIAL_RESULTS, tally.kept, strict=True))


def cli(*arguments, prefix=(), **options):
    command = [*prefix, *RELAYNET, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def script_in(folder, text):
    (folder / "script.py").write_text(textwrap.dedent(text))
    return [sys.executable, folder / "script.py"]


def python(script, folder):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=folder, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def sets(**keys):
    return [f"--set={key}={_as_toml(value)}" for key, value in dotted(keys).items()]


def _as_toml(value):
    return re.sub(r'("\w+"):', r"\1 =", json.dumps(value))


@contextmanager
def started(*arguments, prefix=(), **options):
    process = subprocess.Popen(
        [*prefix, *RELAYNET, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )
    try:
        yield process
    finally:
        process.kill()
        process.communicate(timeout=60)


def wait_for(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        time.sleep(0.02)
    return result


def rows_on_disk(folder):
    path = folder / "frames.csv"
    return max(path.read_bytes().count(b"\n") - 1, 0) if path.exists() else 0


def wait_frames(folder, count):
    """Until the live run has made `count` more frames."""
    target = rows_on_disk(folder) + count
    wait_for(lambda: rows_on_disk(folder) >= target)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def ignore(update):
    """Takes a run's progress, and shows none of it."""


def deny(*_):
    raise psutil.AccessDenied


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def node(folder, role, index=0):
    nodes = json.loads((folder / "nodes.json").read_text())
    return next((n for n in nodes if (n["role"], n["index"]) == (role, index)), None)


def logged(folder):
    """The events so far, as (action, relay, cause)."""
    *lines, _still_being_written = (folder / "events.jsonl").read_text().split("\n")
    return [(e["action"], e["relay"], e["cause"]) for e in map(json.loads, lines)]


def same_frames(first, second):
    return (first / "frames.csv").read_bytes() == (second / "frames.csv").read_bytes()


def without_ray_settings(**extra):
    return {key: value for key, value in os.environ.items() if not key.startswith("RAY_")} | extra


def can_unshare():
    try:
        trial = [
            "unshare",
            "--net",
            "--pid",
            "--fork",
            "--mount-proc",
            "ip",
            "link",
            "set",
            "lo",
            "up",
        ]
        return subprocess.run(trial, capture_output=True, timeout=30).returncode == 0
    except FileNotFoundError:
        return False


def confined(setup="true"):
    """A prefix that leaves a command no network but loopback, where we have the rights for it."""
    script = f'ip link set lo up && {setup} && exec "$@"'
    return ["unshare", "--net", "--mount", "sh", "-c", script, "sh"] if can_unshare() else []


def under_ulimit(limit):
    """A prefix that runs a command under a limit such as "-n 64"."""
    return ["sh", "-c", f'ulimit {limit} && exec "$@"', "sh"]
