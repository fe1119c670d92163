"""The process that ssh or srun starts on a host, to make the host a node of a private Ray.

The process talks to the driver, in `remote_hosts.py`, over its standard input and output:

1. The host sends a `Greeting`.
2. If the driver's machine is on several networks, the driver may send `Endpoints`. The host answers
   with those of them that it can connect to.
3. The driver sends an `Invitation`, which has Ray's token. So no command line shows the token.
4. The host starts its node of Ray, and sends its `NodePort`, or else a `Refusal` with the reason.

The host ends all its processes and removes its files when its input closes, when it gets a signal,
when its node of Ray ends, or when it has long been unable to reach the head.
"""

import json
import os
import queue
import shutil
import signal
import socket
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, get_args

from relaynet.cluster import capacity, network, open_files, sandbox
from relaynet.cluster.environment import start_timeout_s
from relaynet.cluster.installation import installation
from relaynet.errors import RelaynetError, RunError

MARK = "relaynet-host: "
"""What comes before each message of a host, since a login script may print lines of its own."""
_LOG_BYTES = 16 * 2**20
"""The room that Ray needs for its logs. Without room, its workers die and give no reason."""
_INVITATION_S = 180.0
"""The longest wait for the head to come up, once the slowest host has answered."""
_LOOK_EVERY_S = 10.0
_MOST_MISSES = 12
"""How often in a row the head may be out of reach, which takes two or three minutes."""


class Greeting(NamedTuple):
    """What a host tells of itself before anything is started."""

    hostname: str
    addresses: list[str]
    caller: str
    """The driver's address as ssh or Slurm saw it, or "" if they do not say."""
    versions: dict[str, str]
    memory_bytes: float


class Endpoints(NamedTuple):
    """Some addresses of the driver's machine, each with a port that listens there."""

    ports: dict[str, int]


class Invitation(NamedTuple):
    """How a host is to join Ray, and under which name."""

    head: str
    port: int
    token: str
    name: str
    logs: bool


class NodePort(NamedTuple):
    """Where the host's node of Ray listens."""

    address: str
    port: int


class Refusal(NamedTuple):
    """Why the host cannot join, in words that follow the host's name."""

    reason: str


Message = Greeting | Endpoints | Invitation | NodePort | Refusal


def message_line(message: Message) -> bytes:
    return f"{MARK}{json.dumps([type(message).__name__, message])}\n".encode()


def parse_message(line: str) -> Message | None:
    """Returns the message in a line of text, or None for any other line."""
    with suppress(ValueError, TypeError, KeyError):
        name, fields = json.loads(line.partition(MARK)[2])
        message: Message = {kind.__name__: kind for kind in get_args(Message)}[name](*fields)
        return message
    return None


def _send(message: Message) -> None:
    with suppress(OSError):  # The driver has gone, which the closed input will show.
        os.write(1, message_line(message))


def greeting() -> Greeting:
    """Returns the greeting of this machine."""
    by_ssh = os.environ.get("SSH_CONNECTION", "").partition(" ")[0]
    caller = os.environ.get("SLURM_LAUNCH_NODE_IPADDR", by_ssh)
    addresses, free_bytes = network.own_addresses(), capacity.available_bytes()
    return Greeting(socket.gethostname(), addresses, caller, installation(), free_bytes)


def main() -> None:
    with sandbox.scratch_folder() as (scratch, _):
        sandbox.run_in_session(lambda: _be_node(scratch), scratch, stop_with=signal.SIGKILL)


def _be_node(scratch: Path) -> None:
    """Greets the driver, joins its Ray, and stays until the input closes or the node ends."""
    invitations: queue.SimpleQueue[Invitation] = queue.SimpleQueue()

    def watch_input() -> None:
        with suppress(OSError):
            for line in sys.stdin:
                match message := parse_message(line):
                    case Invitation():
                        invitations.put(message)
                    case Endpoints(ports):
                        reached = (e for e in ports.items() if not network.why_unreachable(*e))
                        _send(Endpoints(dict(reached)))
        sandbox.exit_session(scratch)

    try:
        if shutil.disk_usage(scratch).free < _LOG_BYTES:
            raise RunError(
                f"has under {_LOG_BYTES // 2**20} MiB free in {scratch.parent}, where Ray keeps "
                "its logs. Make room there, or set TMPDIR on that host."
            )
        _send(greeting())
        threading.Thread(target=watch_input, daemon=True).start()
        import ray  # noqa: F401  # The head is starting meanwhile.

        _run_node(invitations.get(timeout=start_timeout_s() + _INVITATION_S), scratch)
    except RelaynetError as error:
        _send(Refusal(str(error)))
    except Exception as error:
        traceback.print_exc()
        _send(Refusal(f"could not start Ray: {sandbox.why_no_start(error, scratch)}"))


def _run_node(invitation: Invitation, scratch: Path) -> None:
    """Starts a node of Ray on free ports, and waits until it ends or has lost the head.

    `ray start` is not used, since it looks up the route to a public address, and leaves a file in
    /tmp/ray that would lead the user's other programs to this Ray.
    """
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    head, port = invitation.head, invitation.port
    if problem := network.why_unreachable(head, port):
        raise RunError(
            f"cannot connect back to this machine at {head}:{port} ({problem}). Run the command on "
            "a machine whose TCP ports the hosts can reach, such as one of the hosts."
        )
    open_files.require_for_actors(open_files.FEWEST_ACTORS)
    sandbox.store_token(invitation.token)
    sandbox.leave_out_services(keep_logs=invitation.logs)
    settings = RayParams(
        gcs_address=f"{head}:{port}",
        node_ip_address=network.address_toward(head),
        node_name=invitation.name,
        num_cpus=capacity.usable_cores(),
        num_gpus=0,
        memory=capacity.available_bytes(),
        object_store_memory=sandbox.OBJECT_STORE_BYTES,
        plasma_directory=sandbox.object_store_folder(scratch),
        temp_dir=str(scratch),
    )
    node = Node(settings, shutdown_at_exit=False)
    _send(NodePort(node.node_ip_address, node.node_manager_port))
    raylet, misses = node.all_processes["raylet"][0].process, 0
    while raylet.poll() is None and misses < _MOST_MISSES:
        time.sleep(_LOOK_EVERY_S)
        misses = misses + 1 if network.why_unreachable(head, port) else 0


if __name__ == "__main__":
    main()
