"""Choosing the parts of a benchmark, and printing their ratios."""

import sys
from collections.abc import Callable


def row(label: str, measured: float, reference: float) -> None:
    print(f"{label:62}{measured:10.4g} /{reference:9.4g} = {measured / reference:6.2f}", flush=True)


def run_parts(*parts: Callable[[], None]) -> None:
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        raise SystemExit(f"no part named {unknown.pop()}. There are: {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
