"""What an install puts on a user's machine, whichever way it is built."""

import shutil
import subprocess
import sys
import tarfile
import textwrap
import tomllib
import zipfile

import pytest

from tests.support.helpers import (
    ROOT,
    SHORT,
    SMALL_STUDY,
    python,
    script_in,
)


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


def test_a_clone_without_symbolic_links_is_not_built_and_is_told_why(tmp_path):
    for name in ("pyproject.toml", "hatch_build.py", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "relaynet").mkdir()
    (tmp_path / "relaynet/__init__.py").touch()
    for name in ("actors", "messages"):  # This is what git writes in place of a link.
        (tmp_path / "relaynet" / name).write_text(f"../{name}")
    with pytest.raises(subprocess.CalledProcessError) as caught:
        build("wheel", tmp_path, tmp_path / "wheel")
    assert b"relaynet/actors must be a symbolic link" in caught.value.stderr


def test_the_citation_has_the_version_of_the_package():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


def test_this_install_offers_no_module_named_actors_or_messages(tmp_path):
    script = """
import importlib.util, relaynet.actors.relay.node
print(*map(importlib.util.find_spec, ("actors", "messages")))
"""
    command = [sys.executable, "-I", "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["None", "None"], done.stderr


def write_users_modules(folder):
    """With names that ours have too."""
    (folder / "actors.py").write_text("relay = 'mine'")
    (folder / "messages").mkdir()
    (folder / "messages/__init__.py").write_text("frames = 'mine'")
    (folder / "messages/base.py").write_text("pack = 'mine'")


@pytest.mark.parametrize("first", ["import actors, messages.base", "pass"])
def test_the_users_own_actors_and_messages_import_beside_ours(tmp_path, first):
    write_users_modules(tmp_path)
    script = f"""
        {first}
        import relaynet
        run = relaynet.run({SHORT}, engine="local")
        import actors, messages.base
        assert actors.relay == messages.frames == messages.base.pack == "mine"
        assert relaynet.audit(run.folder).passed
    """
    subprocess.run(script_in(tmp_path, script), cwd=tmp_path, check=True, timeout=120)


def test_a_plugin_in_a_study_gets_the_users_modules_from_a_path_added_late(tmp_path):
    (tmp_path / "lib").mkdir()
    write_users_modules(tmp_path / "lib")
    rule = """
        from messages.base import pack
        class Rule:
            def size(self, state): return {"mine": 0.1}[pack]
    """
    (tmp_path / "rule.py").write_text(textwrap.dedent(rule))
    script = f"""
        import sys
        from relaynet import study
        sys.path.append("lib")
        study({SMALL_STUDY}, overrides={{"beamformer.step": "rule.py:Rule"}}, workers=1)
    """
    subprocess.run(script_in(tmp_path, script), cwd=tmp_path, check=True, timeout=240)


def test_a_user_keeps_their_own_actors_module(tmp_path):
    (tmp_path / "actors.py").write_text("mine = 7")
    script = "import actors, relaynet; print(actors.mine, len(relaynet.run(engine='local').gap))"
    assert python(script, tmp_path).split() == ["7", "200"]
