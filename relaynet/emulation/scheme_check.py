"""Tries a user's scheme in a few short, audited runs, for `relaynet.plugins.check_scheme`."""

import itertools
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relaynet.actors.plugins import resolve
from relaynet.actors.protocol.per_relay import PerRelayScheme
from relaynet.actors.schemes import AnyScheme
from relaynet.actors.schemes.checked_per_relay import constraints_of
from relaynet.auditing.tryout import check_isolation
from relaynet.emulation.launch import launch
from relaynet.emulation.recording import RunOptions
from relaynet.errors import InputError, RunError
from relaynet.records import folders
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.loading import load_run, plugin_of
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.parameters import with_own_parameters
from relaynet.scenarios.raw import RawScenario
from relaynet.scenarios.schemes import check_own_scheme, loading_plugin

_SMALL = {"frames": 40, "network.relays": 4}
_EVENTS = [
    {"frame": 6, "action": "kill", "relay": 0},
    {"frame": 16, "action": "join", "relay": 0},
    {"frame": 20, "action": "hang", "share": 0.5},
    {"frame": 23, "action": "resume", "share": 1},
    {"frame": 30, "action": "restart-destination"},
]
_CONDITIONS: dict[str, dict[str, Any]] = {
    "in a calm network": {},
    "with idealised estimation": {"frame.estimation": "ideal"},
    "with relays that fail and return": {"events": _EVENTS, "membership.birth": "catch-up"},
    "with flipped, lost and late feedback": {"feedback": {"flip": 0.05, "loss": 0.05, "delay": 1}},
}
"""The keys of each run, by the words that describe the run in an error message."""


def try_scheme(scheme: type | str, overrides: Mapping[str, Any] | None) -> None:
    """Runs the scheme under each constraint and each condition that it does not refuse.

    Raises:
        InputError: The scheme breaks a rule that shows before a run, or refuses all of the runs.
        RunError: The scheme fails in a run, or the run fails its audit.
    """
    plugin = plugin_of(scheme)
    with loading_plugin(plugin.name):
        own_class: Any = resolve(plugin, {})
    is_per_relay = isinstance(own_class, type) and issubclass(own_class, PerRelayScheme)
    constraints = constraints_of(own_class) if is_per_relay else ["sum", "per-relay"]
    base = RawScenario({}, plugin.name, Path.cwd()).override(_SMALL | {"beamformer.scheme": scheme})

    accepted: dict[str, tuple[AnyScheme | None, Scenario]] = {}
    reasons: dict[str, None] = {}
    for constraint, (words, keys) in itertools.product(constraints, _CONDITIONS.items()):
        raw = base.override({"beamformer.constraint": constraint} | keys).override(overrides)
        try:
            scenario = with_own_parameters(load_run(raw))
            loaded = check_own_scheme(scenario)
        except InputError as refusal:
            reasons[str(refusal)] = None
        else:
            title = f"{words}, under the {scenario.beamformer.constraint} constraint"
            accepted[title] = loaded, scenario
    if not accepted:
        raise InputError("\n".join(reasons))
    for title, (loaded, scenario) in accepted.items():
        try:
            check_isolation(loaded, scenario)
            _run_and_audit(scenario)
        except RunError as error:
            raise RunError(f"{plugin.name}, {title}: {error}") from None


def _run_and_audit(scenario: Scenario) -> None:
    """Raises RunError unless a run in this process finishes and passes its audit."""
    with tempfile.TemporaryDirectory(prefix="relaynet-check-") as temporary:
        folder = Path(temporary, "run")
        launch(NodeSetups(scenario), RunOptions(folder), None, lambda update: None)
        audit = folders.require_finished(folder)["audit"]
    if not audit["passed"]:
        raise RunError(audit["verdict"])
