"""What an install puts on a user's machine, whichever way it is built."""

import subprocess
import sys
import tarfile
import zipfile

import pytest

from tests.support.helpers import ROOT


def build(target, project, folder):
    command = [sys.executable, "-m", "hatchling", "build", "-t", target, "-d", folder]
    subprocess.run(command, cwd=project, check=True, capture_output=True, timeout=120)
    (built,) = folder.iterdir()
    return built


def files_of_the_package():
    roots = {"relaynet": "", "actors": "relaynet/", "messages": "relaynet/"}
    return {
        f"{prefix}{path.relative_to(ROOT)}"
        for name, prefix in roots.items()
        for path in (ROOT / name).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


@pytest.mark.parametrize("through_sdist", [False, True], ids=["from a checkout", "from the sdist"])
def test_a_wheel_holds_all_of_relaynet_and_no_other_package(tmp_path, through_sdist):
    project = ROOT
    if through_sdist:
        with tarfile.open(build("sdist", ROOT, tmp_path / "sdist")) as sdist:
            sdist.extractall(tmp_path / "source", filter="data")
        (project,) = (tmp_path / "source").iterdir()
    with zipfile.ZipFile(build("wheel", project, tmp_path / "wheel")) as wheel:
        installed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert installed == files_of_the_package()


def test_this_install_offers_no_module_named_actors_or_messages(tmp_path):
    script = """
import importlib.util, relaynet.actors.relay.node
print(*map(importlib.util.find_spec, ("actors", "messages")))
"""
    command = [sys.executable, "-I", "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["None", "None"], done.stderr
