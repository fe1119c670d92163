"""The test cluster, as a fixture."""

import pytest

from tests.support.cluster import can_build_cluster, cluster_in, traced_into


@pytest.fixture
def cluster(tmp_path, request):
    """With the parameter "traced", what the daemons and their children do goes into hosts.trace."""
    if not can_build_cluster():
        pytest.skip("needs root, and the packages that .ci/run installs")
    is_traced = getattr(request, "param", None) == "traced"
    with cluster_in(tmp_path, traced_into(tmp_path / "hosts.trace") if is_traced else ()) as built:
        yield built
