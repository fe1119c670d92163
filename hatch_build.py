"""Refuses to build from a clone without its symbolic links, since the result could not run."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class RequireLinks(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        for name in ("actors", "messages"):
            if not Path(self.root, "relaynet", name).is_dir():
                raise SystemExit(
                    f"relaynet/{name} must be a symbolic link to the folder {name}, and this copy "
                    "of relaynet has lost the link. Clone it with `git clone -c core.symlinks=true`"
                    ", on a file system that has symbolic links. Under WSL, clone it inside WSL."
                )
