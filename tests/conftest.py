"""What holds for every test."""

import os

import pytest

# Otherwise OpenBLAS starts threads in each of hundreds of processes, and they spin while they wait.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def private_cache_folder(tmp_path_factory):
    """Keeps the copies of the tests' plug-ins out of the home folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield
