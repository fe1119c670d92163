"""A step rule that gives a step of 0.3 only in the surroundings that `prepare` makes."""

import os
from pathlib import Path


class FromSurroundings:
    def __init__(self):
        files = (Path.home() / "at-home.txt", Path("nearby.txt"))
        found = all(path.exists() for path in files) and os.environ.get("LAB_STEP") == "it's large"
        self.step = 0.3 if found else 0.003

    def size(self, state):
        return self.step


def prepare(home, working_folder):
    """Writes the two files, and returns the variable that the command needs."""
    (home / "at-home.txt").touch()
    (working_folder / "nearby.txt").touch()
    return {"LAB_STEP": "it's large"}
