"""The *scenes* of the live page: all that the page shows of one frame, ready to send as JSON."""

import base64
import functools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relaynet.actors.physics.cascade import power_of
from relaynet.display.words import readable
from relaynet.emulation import inbox
from relaynet.emulation.run_channel import RunChannel
from relaynet.errors import InputError
from relaynet.messages.base import Complexes, Reals, unpack
from relaynet.records import folders, reader
from relaynet.records.writer import ARRAY_TYPES, BELIEF, WEIGHTS
from relaynet.scenarios.geometry import relay_positions
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.loading import load_run, named_plugins
from relaynet.web.contributions import contributions
from relaynet.web.run_log import RunLog
from relaynet.web.state_log import StateLog

_FILES = ("manifest.json", "scenario.toml", "summary.json", "frames.csv", "events.jsonl", "inbox")
"""What a scene reads in a run's folder, besides the arrays and the files that a scenario names."""
_FEEDBACK_FRAMES = 96
_OUTAGE_FRAMES = 100
_UNTRUSTED = (
    "What each relay adds follows from this run's own channel model. To see it, read the model's "
    "code, and then pass --trust-plugins."
)


def stamp_of(folder: Path) -> tuple[int, int]:
    """Returns a value that changes when another run takes over the folder."""
    try:
        status = (folder / "scenario.toml").stat()
    except OSError as error:
        raise InputError(f"{folder / 'scenario.toml'}: {error.strerror}") from None
    return status.st_mtime_ns, status.st_size


class Scenes:
    """Makes the scenes of the run in one folder, which may still be running.

    A user's own channel model is run only with `trust_plugins`. The relays' contributions need it.
    """

    def __init__(self, folder: Path, trust_plugins: bool) -> None:
        _require_inside(folder, [*_FILES, WEIGHTS, BELIEF])
        self._engine = folders.read_manifest(folder, "run").get("engine")
        self.stamp = stamp_of(folder)
        _require_inside(folder, _named_files(reader.read_scenario(folder)))
        self._folder = folder
        self._scenario = scenario = load_run(reader.stored_raw(folder))
        self._log = RunLog(folder, scenario)
        self._states = StateLog(scenario, self._log.events)
        self._newest_states = StateLog(scenario, self._log.events)
        """An action is for the run's next frame, whichever frame the page shows."""
        self._channel = RunChannel(scenario)
        self._may_draw = trust_plugins or not self._channel.is_plugin
        self._events_followed = 0
        self._summary_at = functools.lru_cache(1)(lambda _: folders.read_summary(folder))

    def at(self, frame: int | None, span: int | None, known: str = "") -> dict[str, Any]:
        """Returns the scene of `frame`, with a chart of `span` frames around that frame.

        None stands for the last frame, and for a chart of all frames. `known` is the version of the
        scene that the page already has. If nothing has changed since, the result has only the
        version. If the page has any scene of the same run, the result leaves out the map.
        """
        # The log is read last, so that it has every frame that the summary and inbox speak of.
        summary = self._summary()
        waiting, newest = inbox.peek(self._folder)
        log = self._log
        log.read_on()

        is_live, done = summary["status"] == "running", len(log)
        # A live run may have events for its next frame. In a run that has ended, they never happen.
        end = done + 1 if is_live else done
        run = {
            "status": (waiting or "running") if is_live else summary["status"],
            "verdict": summary.get("error") or summary.get("audit", {}).get("verdict"),
            "done": done,
            "events": log.events_before(end),
        }
        state = hash((*run.values(), len(log.events), newest.frame))
        this_run = f"{hash(self.stamp)}/"
        if known == (version := f"{this_run}{state}-{frame}-{span}"):
            return {"version": version}

        shown = done - 1 if frame is None else min(frame, done - 1)
        # An event that was injected into a paused run shows at once.
        events_until = shown + 1 if is_live and frame is None else shown
        frames = self._charted(shown, span, is_live)
        return {
            "version": version,
            "run": run | self._facts(),
            "frame": shown,
            "values": folders.plain(log.values(shown)) if done else None,
            "chart": {
                "range": [frames.start, frames.stop],
                "curves": log.curves(frames),
                "marks": log.marks.charted(frames, end),
            },
            "feedback": log.feedback(shown, _FEEDBACK_FRAMES),
            "events": log.marks.listed(shown, end),
            "outage": log.outage(shown, _OUTAGE_FRAMES),
            "states": self._states.states(log.events_before(events_until + 1)),
            "possible": self._newest_states.possible(len(log.events)) if is_live else None,
            "relays": self._relays(shown, newest) if done else None,
        } | ({} if known.startswith(this_run) else {"map": self._map()})

    def _summary(self) -> dict[str, Any]:
        """Reads summary.json again only when it has changed, because many events make it large."""
        try:
            return self._summary_at((self._folder / "summary.json").stat().st_mtime_ns)
        except FileNotFoundError:
            return folders.read_summary(self._folder)

    def _facts(self) -> dict[str, Any]:
        """Returns the facts about the run that are the same in every frame."""
        scenario = self._scenario
        return {
            "id": str(hash(self.stamp)),
            "name": readable(self._folder.resolve().name),
            "engine": self._engine,
            "scheme": scenario.beamformer.scheme.rpartition(":")[2],
            "idealised": scenario.idealised,
            "optimum": scenario.optimum_name,
            "target_snr_db": scenario.target_snr_db,
            "relays": scenario.max_relays,
            "pace": scenario.pace,
            "frame_ms": scenario.frame_ms,
        }

    def _map(self) -> dict[str, Any] | None:
        """Returns the places of the nodes, or None if the scenario has no geometry."""
        if (places := relay_positions(self._scenario)) is None:
            return None
        geometry = self._scenario.geometry
        ends_and_disc = geometry.model_dump(include={"source", "destination", "centre", "radius"})
        unit = " m" if self._scenario.has_link_budget else ""
        return ends_and_disc | {"relays": places.tolist(), "unit": unit}

    def _charted(self, frame: int, span: int | None, is_live: bool) -> range:
        """Returns the frames that the chart covers.

        A live run's chart of all frames grows in steps, so that the curve stands still between
        steps.
        """
        done = len(self._log)
        if span is not None:
            room_to_grow = span // 10 if is_live else 0
            first = max(0, min(frame - span // 2, done - span + room_to_grow))
            return range(first, first + span)
        if not is_live:
            return range(max(done, 1))
        return range(max(done, min(self._scenario.frames, 100 << (done // 100).bit_length())))

    def _relays(self, frame: int, newest: inbox.Newest) -> dict[str, Any]:
        """Returns the power that each relay sends, its contributions, and the belief about it.

        The values are those of the last frame up to `frame` whose weights are known. The belief is
        the power that the relay would send with the weight that the destination believes it has.
        """
        frame, weights, belief = self._weights(frame, newest)
        power: Reals | None = power_of(weights)
        if self._may_draw:
            self._channel.add_events(self._log.events[self._events_followed :])
            self._events_followed = len(self._log.events)
            cascade = self._channel.at(frame).cascade
            power = power * cascade.relative_power
            belief = None if belief is None else belief * cascade.relative_power
            phasors, effects_db = contributions(cascade, weights)
            on_channel = {
                "phasors": _singles(phasors.view(float)),
                "effects_db": _singles(effects_db),
                "gap": folders.plain(self._log.values(frame)["gap"]),
            }
        else:
            power = None if self._scenario.has_fixed_gain else power
            on_channel = {"no_channel": _UNTRUSTED}
        return {"frame": frame, "power": _singles(power), "belief": _singles(belief), **on_channel}

    def _weights(self, frame: int, newest: inbox.Newest) -> tuple[int, Complexes, Reals | None]:
        """Returns the last frame up to `frame` whose weights are known, with those weights.

        The third value is the destination's belief in that frame, or None if it keeps none.
        """
        folder, count, every = self._folder, self._scenario.max_relays, self._scenario.record.every
        row, belief = frame // every, None
        if row * every <= newest.frame <= frame:
            if newest.belief:
                belief = np.frombuffer(newest.belief, dtype=ARRAY_TYPES[BELIEF])
            return newest.frame, unpack(newest.weights), belief
        if (folder / BELIEF).exists():
            belief = reader.array_row(folder, BELIEF, count, row)
        return row * every, reader.array_row(folder, WEIGHTS, count, row), belief


def _singles(values: ArrayLike | None) -> str | None:
    """Returns the values, if there are any, as little-endian 32-bit floats in base64."""
    if values is None:
        return None
    return base64.b64encode(np.asarray(values, dtype="<f4").tobytes()).decode()


def _named_files(scenario: Scenario) -> list[str]:
    """Returns the names of the plug-in files and trace files that a scenario refers to."""
    plugins = (found["file"] for found in named_plugins(scenario))
    return [*plugins, *filter(None, [scenario.channel.file, scenario.channel.g_file])]


def _require_inside(folder: Path, names: list[str]) -> None:
    """Raises InputError if any of the names leads out of the folder.

    A folder may come from anyone, and its links or its scenario may point anywhere.
    """
    for name in names:
        if not (folder / name).resolve().is_relative_to(folder.resolve()):
            raise InputError(f"{folder}: {name} leads out of the run, and so is not shown")
