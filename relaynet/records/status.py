"""How a run stands now, or stood at its end, as far as its folder tells."""

from collections import Counter
from pathlib import Path
from typing import Any

from relaynet.actors.physics.states import STATES, RelayStates
from relaynet.records import folders, reader


def run_status(folder: Path) -> dict[str, Any]:
    """Returns what `relaynet status --json` prints. It runs no plug-in, and needs no Ray."""
    folders.read_manifest(folder, "run")
    # The frames are read last, so that a run that has ended is never shown short of its end.
    summary, scenario = folders.read_summary(folder), reader.read_scenario(folder)
    last = reader.last_frame(folder)
    # An event that was injected into a live run counts at once, also while the run is paused.
    end = last.get("frame", -1) + 1 + (summary["status"] == "running")
    states = RelayStates(scenario.network.relays, scenario.max_relays)
    events = [e for e in reader.read_events(folder, scenario.max_relays) if e.frame < end]
    for event in events:
        states.apply(event)
    counts = Counter(map(states.state, range(scenario.max_relays)))
    return {
        "status": summary["status"],
        "error": summary.get("error"),
        "frame": last.get("frame"),
        "planned_frames": scenario.frames,
        "snr_db": last.get("snr_db"),
        "target_snr_db": scenario.target_snr_db,
        "relays": {state: counts[state] for state in STATES},
        "last_event": events[-1].public_fields() if events else None,
    }
