"""What a study or a scaling study has studied, in plain words, for the opening of its report.

The words come from the definition that the folder stores. No file that the definition names is
read, and none of its code runs.
"""

import json
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from relaynet.display.run_words import hop_in_words
from relaynet.display.words import IDEALISED, Row, counted, readable
from relaynet.errors import InputError, InputWarning
from relaynet.phrases import listed, span
from relaynet.records import folders
from relaynet.scenarios.keys import BASELINES, PAPER_SCHEMES, PlannedEvent, Scenario
from relaynet.scenarios.plugin_sources.classes import class_name_in
from relaynet.scenarios.raw import RawScenario
from relaynet.scenarios.validation import parse_scenario, parse_table
from relaynet.studies.grid import Point, StudySettings, expand, read_cases

Lines = list[tuple[str, str]]
"""Pairs of a label and its text."""

_PHRASES = {
    "Scheme": {
        "beamformer.scheme": "{}",
        "beamformer.step": "step {}",
        "beamformer.objective": "objective {}",
        "beamformer.constraint": "power constraint {}",
    },
    "Network": {
        "network.relays": "{} relay(s)",
        "network.max_relays": "room for {} relays",
        "network.snr_db": "a nominal SNR of {} dB",
        "network.distances": "hops of the lengths {}",
        "geometry.source": "the source at {}",
        "geometry.destination": "the destination at {}",
        "geometry.relays": "the relays at {}",
        "geometry.radius": "the relays scattered over a disc of radius {}",
        "geometry.centre": "the disc's centre at {}",
        "link.carrier_hz": "lengths in metres, with a carrier of {} Hz",
        "link.source_dbm": "{} dBm from the source",
        "link.relay_dbm": "{} dBm from each relay",
        "target_snr_db": "a target SNR of {} dB",
    },
    "Channel": {
        "channel.model": "{}",
        "channel.doppler": "a Doppler frequency of {} cycles a frame",
        "link.speed_m_s": "a speed of {} m/s",
        "geometry.exponent": "a path-loss exponent of {}",
        "geometry.shadowing_db": "{} dB of shadowing",
        "radio.phase_noise_deg": "phase noise of {} degrees rms a frame at each relay",
    },
    "Frame": {
        "frame.pilots": "{} pilot(s)",
        "frame.data": "{} data symbol(s)",
        "frame.modulation": "{}",
        "frame.estimation": "{}",
    },
    "Faults": {
        "events": "{}",
        "churn.crash": "a relay crashes with probability {} in each frame",
        "churn.departure": "a relay leaves with probability {} in each frame",
        "churn.birth": "an absent relay joins with probability {} in each frame",
        "feedback.flip": "a relay mishears a broadcast bit with probability {}",
        "feedback.loss": "a relay misses a broadcast with probability {}",
    },
}
"""The words for the main keys, by topic. Any other key that was changed is shown by its name."""
_ALWAYS_TOLD = (
    *("beamformer.scheme", "beamformer.step", "network.relays", "network.snr_db"),
    *("target_snr_db", "channel.model", *_PHRASES["Frame"]),
)
_VALUE_WORDS = {
    "channel.model": {
        "rayleigh": "Rayleigh fading that is constant within a trial",
        "rician": "Rician fading that is constant within a trial",
        "jakes": "Jakes fading",
        "fixed": "fixed coefficients",
        "trace": "coefficients from a file",
    },
    "frame.modulation": {"bpsk": "BPSK", "qpsk": "QPSK"},
    "frame.estimation": {
        "pilots": "estimation from the pilots",
        "ideal": f"idealised estimation ({IDEALISED})",
    },
    "beamformer.scheme": {name: f"the baseline {name}" for name in BASELINES},
}
_FILE_KEYS = {"events": (), "geometry.relays": None}
"""The keys that may name a CSV file, each with the value that then stands in for its content."""
_MOST_EVENTS, _MOST_CASES, _LONGEST_VALUE = 6, 16, 80


def value_text(value: Any) -> str:
    """Returns a key's value as a reader would write it, cut short if it is long.

    >>> value_text(1e-4), value_text((1.0, 0.5)), value_text(None), value_text(True)
    ('0.0001', '[1, 0.5]', 'unset', 'true')
    """
    if isinstance(value, list | tuple):
        text = f"[{', '.join(map(value_text, value[:_LONGEST_VALUE]))}]"
    elif isinstance(value, bool | Mapping):
        text = json.dumps(value, default=str)
    elif isinstance(value, float):
        text = f"{value:.10g}"
    else:
        text = "unset" if value is None else class_name_in(value) or readable(str(value))
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 2]} …"


def _events_text(events: Sequence[PlannedEvent]) -> str:
    texts = (f"{e.describe()}{hop_in_words(e.model_dump())} in frame {e.frame:,}" for e in events)
    return f"planned events: {listed(texts, most=_MOST_EVENTS)}"


def _settings_of(raw: RawScenario) -> dict[str, Any]:
    """Returns one point's keys with their values, without those that are unset or do not apply."""
    files = {key: name for key in _FILE_KEYS if isinstance(name := raw.get(key), str)}
    tables = raw.override({key: _FILE_KEYS[key] for key in files}).tables
    try:
        scenario = parse_scenario(tables, raw.place)
    except InputError:  # The keys do not fit together without the files, or in this release.
        scenario = parse_table(Scenario, tables, raw.place)
    values = Point({}, scenario, StudySettings()).keys_and_values()
    values["events"] = _events_text(scenario.events) if scenario.events else None
    if scenario.max_relays == scenario.network.relays:
        values["network.max_relays"] = None
    if set(scenario.distances) == {1}:
        values["network.distances"] = None
    if raw.get("frame.channel_estimate") is None:
        values["frame.channel_estimate"] = None
    if scenario.beamformer.scheme not in PAPER_SCHEMES and raw.get("beamformer.step") is None:
        values["beamformer.step"] = None
    if scenario.is_baseline:
        values |= {"beamformer.step": None, "frame.estimation": "ideal"}
    if "events" in files:
        values["events"] = f"planned events from {files['events']}"
    if "geometry.relays" in files:
        values["geometry.relays"] = f"the places in {files['geometry.relays']}"
        values["network.relays"] = raw.get("network.relays")
    return {key: value for key, value in values.items() if value not in (None, ())}


def _alternatives(key: str, values: Sequence[Any]) -> str:
    """Returns the values that a key has at the points: as a range, if they are many numbers."""
    if all(isinstance(value, int | float) for value in values):
        numbers = sorted(set(values))
        return span(numbers, value_text) if numbers[3:] else listed(map(value_text, numbers), "or")
    words = _VALUE_WORDS.get(key, {})
    texts = (v if key == "events" else words.get(str(v)) or value_text(v) for v in values)
    return listed(texts, "or")


def _filled(phrase: str, text: str) -> str:
    return phrase.replace("(s)", "" if text == "1" else "s").replace("{}", text)


def _topic_lines(points: Sequence[Row]) -> Lines:
    """Returns a line for each topic, given the `_settings_of` each point."""
    defaults = _settings_of(RawScenario.read({}))
    values = defaultdict(list)
    for point in points:
        for key, value in point.items():
            values[key].append(value)
    told = {key for phrases in _PHRASES.values() for key in phrases} | {"frames", "seed"}
    others = {key: f"{key} = {{}}" for key in values if key not in told}
    lines = []
    for topic, phrases in (_PHRASES | {"Other keys": others}).items():
        parts = [
            _filled(phrase, _alternatives(key, values[key]))
            + (" (at some points)" if len(values[key]) < len(points) else "")
            for key, phrase in phrases.items()
            if values[key]
            if key in _ALWAYS_TOLD or any(value != defaults.get(key) for value in values[key])
        ]
        if parts or topic == "Faults":
            lines.append((topic, "; ".join(parts) or "none"))
    return lines


def _trials_line(points: Sequence[Row], settings: Sequence[Row]) -> tuple[str, str]:
    """Returns the line on the trials, given the `[study]` table of each study that had some."""
    trials, frames = span(each["trials"] for each in settings), span(p["frames"] for p in points)
    text = _filled(f"{trials} for each point, of {{}} frame(s) each", frames)
    if precision := settings[0].get("precision"):
        result = "BER" if "ber" in settings[0]["measure"] else "mean gap"
        text += f". A point stops sooner once its {result} is known to {100 * precision:.3g}%"
    counts = "all frames, with no warm-up"
    if any(each["warmup"] for each in settings):
        counts = f"the frames after a warm-up of {span(each['warmup'] for each in settings)}"
    seeds = _alternatives("seed", [point["seed"] for point in points])
    return "Trials", f"{text}. The results on the link are of {counts}. The seed is {seeds}."


def _stored_study(folder: Path) -> tuple[RawScenario, Row]:
    """Returns a study's definition, and its `[study]` table with the defaults filled in."""
    manifest, path = folders.read_manifest(folder, "study"), folder / "study.toml"
    # An older manifest lacks the definition.
    tables = manifest["definition"] if "definition" in manifest else RawScenario.read(path).tables
    raw, settings = RawScenario(tables, str(path), folder), manifest["settings"]
    if raw.get("target_snr_db") is None and "outage_snr_db" in settings:
        raw = raw.override({"target_snr_db": settings["outage_snr_db"]})
    return raw, settings


def _lines(studies: Sequence[tuple[RawScenario, Row]]) -> Lines:
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        points = [_settings_of(point) for raw, _ in studies for *_, point in expand(raw)]
    return [*_topic_lines(points), _trials_line(points, [settings for _, settings in studies])]


def _case_text(name: str, keys: Row) -> str:
    changes = ", ".join(f"{key} = {value_text(value)}" for key, value in keys.items())
    return f"{readable(name)}: {changes or 'changes no key'}"


def study_setup(folder: Path) -> tuple[str, Lines]:
    """Returns a sentence on what a study compares, and lines on its cases, sweep and settings."""
    try:
        raw, settings = _stored_study(folder)
        lines = _lines([(raw, settings)])
    except InputError as error:
        return f"The study's definition cannot be read ({error}).", []
    cases, points = read_cases(raw), [swept for _, swept, _ in expand(raw)]
    sweep = {key: [value_text(swept[key]) for swept in points] for key in points[0]}
    compared = [f"{counted(len(set(texts)), 'value')} of {key}" for key, texts in sweep.items()]
    if sweep:
        swept = (f"{key}: {listed(texts)}" for key, texts in sweep.items())
        lines.insert(0, ("Swept", "\n".join(swept)))
    if texts := [_case_text(name, keys) for name, keys in cases.items() if name is not None]:
        compared.insert(0, counted(len(texts), "case"))
        if len(texts) > _MOST_CASES:
            texts[_MOST_CASES - 1 :] = [f"and {len(texts) - _MOST_CASES + 1:,} more"]
        lines.insert(0, ("Cases", "\n".join(texts)))
    if len(points) == 1:
        return "This study measures one scenario, and so has one point.", lines
    each = "each combination of " if len(compared) > 1 else "each of "
    return f"This study has {len(points):,} points: one for {each}{listed(compared)}.", lines


def scaling_setup(folder: Path, results: Sequence[Row]) -> tuple[str, Lines]:
    """Like `study_setup`, for a scaling study with these rows of results."""
    sentence = "This scaling study measures the link and its costs against the number of relays."
    studies, lines = [], []
    for manifest in sorted(folder.glob(f"relays-*/**/study/{folders.MANIFEST}")):
        with suppress(InputError):  # The work may have been cut off as it began this study.
            studies.append(_stored_study(manifest.parent))
    with suppress(InputError):
        lines = _lines(studies) if studies else []
    if results:
        counts = (f"{row['relays']:,}" for row in results)
        lines.insert(0, ("Relays", listed(counts)))
    if len(cases := dict.fromkeys(row["case"] for row in results if "case" in row)) > 1:
        lines.insert(0, ("Cases", listed(map(readable, cases), most=_MOST_CASES)))
    return sentence, lines
