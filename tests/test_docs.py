"""The examples in the docs run, and their tables and links are current."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import typer

import relaynet
from relaynet.cli.app import app
from relaynet.scenarios.raw import RawScenario
from relaynet.studies.grid import Grid
from tests.support.helpers import ROOT
from tests.support.key_tables import key_tables

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = [p for name in ("actors", "messages", "relaynet") for p in (ROOT / name).rglob("*.py")]
RUNNERS = {"sh": ["bash", "-e", "-c"], "python": [sys.executable, "-c"]}


def examples(page, languages="sh|python|toml"):
    """Blocks marked `console` need a second terminal, a cluster or minutes, and are left out."""
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def without_times(output):
    """The lines of some output, less the two kinds that depend on the machine's speed."""
    lines = (line.rstrip() for line in output.splitlines())
    return {re.sub(r"^(Speed|The trials will take about).*", r"\1", line) for line in lines}


@pytest.mark.processes
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run_and_the_tutorial_shows_their_output(page, tmp_path):
    if examples(page, "c") and not shutil.which("cc"):
        pytest.skip("needs the C compiler cc")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    np.savez(tmp_path / "walk.npz", h=np.ones((200, 3)), g=np.ones((200, 3)))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "MPLBACKEND": "agg"}}
    output = ""
    for language, text in examples(page, "sh|python|toml|text|c"):
        named = re.match(r"(?:#|//) (\w+\.(py|toml|c))\n", text)
        if language == "text":
            if page.name in ("tutorial.md", "link-budget.md") or examples(page, "c"):
                assert without_times(text) <= without_times(output), output
        elif language == "toml":
            (file := tmp_path / (named[1] if named else "example.toml")).write_text(text)
            assert Grid.of(RawScenario.read(file)).points
        elif named:
            (tmp_path / named[1]).write_text(text)
        else:
            command = [*RUNNERS[language], text]
            done = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
            assert done.returncode == 0, f"{text}\n{done.stderr}"
            output = done.stdout


def test_the_start_page_lists_every_page():
    listed = set(re.findall(r"\]\(([^)]+\.md)\)", (ROOT / "docs/README.md").read_text()))
    assert listed == {str(page.relative_to(ROOT / "docs")) for page in PAGES[1:]} - {"README.md"}


def test_the_reference_lists_every_command_and_function():
    commands = re.findall(
        r"^\| `relaynet (\w+)", (ROOT / "docs/reference/commands.md").read_text(), re.MULTILINE
    )
    assert sorted(commands) == sorted(typer.main.get_command(app).commands)
    text = (ROOT / "docs/reference/python.md").read_text()
    assert [name for name in relaynet.__all__ if not re.search(rf"[`.]{name}`", text)] == []


def test_few_files_name_a_scheme():
    naming = {
        p.name
        for p in SOURCES
        if "paper" not in p.parts[-2] and re.search("(?i)take.?reject|plus.?minus", p.read_text())
    }
    schemes, kernels = {"plus_minus.py", "take_reject.py"}, {"perturbation.py", "lanes.py"}
    # The last two are public: `StepState.take_reject`, and the descriptions of two settings.
    assert naming == {*schemes, *kernels, "keys.py", "steps.py", "setups.py"}


def test_no_two_classes_have_the_same_name():
    texts = (path.read_text() for path in SOURCES)
    names = [name for text in texts for name in re.findall(r"^class _?(\w+)", text, re.MULTILINE)]
    assert [name for name, count in Counter(names).items() if count > 1] == []


def test_the_table_of_keys_matches_the_models():
    assert key_tables() in (ROOT / "docs/reference/scenarios.md").read_text()


def test_the_plugin_in_the_docs_is_the_one_that_ships():
    (_, text), *_ = examples(ROOT / "docs/reference/plugins.md")
    assert (ROOT / "examples/halving.py").read_text().endswith(text)


def test_the_architecture_page_lists_every_folder_of_code():
    listed = set(
        re.findall(
            r"`(messages|(?:actors|relaynet)/\w+)/`",
            (ROOT / "docs/maintainers/architecture.md").read_text(),
        )
    )
    folders = (path for name in ("actors", "relaynet") for path in (ROOT / name).iterdir())
    packages = (path for path in folders if (path / "__init__.py").exists())
    own = {str(path.relative_to(ROOT)) for path in packages if not path.is_symlink()}
    assert listed == {"messages", *own}


def test_the_files_that_the_maintainers_pages_name_exist():
    text = "".join(page.read_text() for page in (ROOT / "docs/maintainers").glob("*.md"))
    named = re.findall(r"`((?:actors|messages|relaynet|tests)/[\w/]+\.\w+)`", text)
    assert len(named) > 20
    assert [name for name in named if "some_name" not in name and not (ROOT / name).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (name or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
