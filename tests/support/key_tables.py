"""The tables of keys in docs/reference/scenarios.md.

`python -m tests.support.key_tables` prints them.
"""

import json

from relaynet.scenarios.domains import KeyTable
from relaynet.scenarios.keys import PlannedEvent, ProgramTable, Scenario
from relaynet.scenarios.writing import allowed
from relaynet.studies.grid import StudySettings


def _table(title, kind):
    lines = [f"### {title}", "", "| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
    for key, field in kind.model_fields.items():
        if not isinstance(field.default, KeyTable):
            unset = field.is_required() or field.default is None or key == "parameters"
            default = "" if unset else f"`{json.dumps(field.default)}`"
            lines.append(f"| `{key}` | {default} | {allowed(kind, key)} | {field.description} |")
    return "\n".join(lines)


def key_tables():
    tables = {name: type(value) for name, value in Scenario() if isinstance(value, KeyTable)}
    kinds = {"Top level": Scenario, **tables, "events": PlannedEvent, "programs": ProgramTable}
    kinds["study"] = StudySettings
    return "\n\n".join(_table(title, kind) for title, kind in kinds.items())


if __name__ == "__main__":
    print(key_tables())
