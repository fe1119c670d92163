"""What is installed on a host. All hosts of a cluster need the same, to compute the same bits."""

from relaynet.records.versions import SOURCE, versions


def installation() -> dict[str, str]:
    """Returns the versions that results depend on. relaynet's includes its source's digest."""
    found = versions()
    code = f"(code {found.pop(SOURCE)})"
    return found | {"relaynet": f"{found.get('relaynet', 'of no version')} {code}"}
