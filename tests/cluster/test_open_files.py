"""The limit on open files is raised if it can be, and else named in the refusal."""

import subprocess

import pytest

from tests.support.helpers import (
    cli,
    script_in,
    under_ulimit,
)


@pytest.mark.parametrize("command", [["run"], ["study", "paper-gap", "--workers", 64]])
def test_too_low_a_hard_limit_on_open_files_is_refused_by_name(tmp_path, command):
    done = cli(*command, "--out", tmp_path, prefix=under_ulimit("-n 64"))
    assert done.returncode == 2
    assert "open files, and the limit is 64" in done.stderr
    assert "Starting Ray" not in done.stderr


def test_the_soft_limit_on_open_files_is_raised_as_far_as_the_hard_one(tmp_path):
    script = """
        import pytest, resource
        from relaynet.cluster.open_files import require_for_actors
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 200))
        require_for_actors(30)
        assert resource.getrlimit(resource.RLIMIT_NOFILE) == (200, 200)
        with pytest.raises(ValueError, match="60 actors .* the limit is 200"):
            require_for_actors(60)
    """
    subprocess.run(script_in(tmp_path, script), check=True, timeout=120)
