"""The driver process, which connects to Ray and holds one service for its launcher.

The launcher is the process that started this one, in `driver.py`. The driver outlives its launcher
by seconds at most.
"""

import logging
import os
import queue
import secrets
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

from relaynet.actors.links import clock
from relaynet.cluster import sandbox
from relaynet.cluster.capacity import available_bytes, usable_cores
from relaynet.cluster.driver import STOP, STOP_WITHIN_S, Answer, RayOptions
from relaynet.cluster.environment import return_to_own_folders
from relaynet.cluster.processes import has_ray_node
from relaynet.cluster.remote_hosts import RemoteHosts
from relaynet.errors import InputError, RelaynetError, RunError
from relaynet.progress import Stop
from relaynet.standard_streams import outlast_readers

_OWN_NODE_S = 3.0
"""How long to look for a node of Ray on this machine, which may have only just been started."""
_NO_IDLE_WORKERS = {"RAY_enable_worker_prestart": "0", "RAY_prestart_worker_first_driver": "0"}
"""Otherwise the head starts a worker for each core, whose memory no check has counted."""


def main() -> NoReturn:
    """Serves the launcher. The command line has the descriptor of a pipe, and a scratch folder."""
    # The scratch folder is also the working folder, but the system gives that path with its links
    # resolved, which may be too long for a socket.
    serve_launcher(Connection(int(sys.argv[1])), Path(sys.argv[2]))


def serve_launcher(pipe: Connection, scratch: Path) -> NoReturn:
    """Connects to Ray, holds the launcher's service, and then ends this process's session."""
    outlast_readers()
    stop, ready = Stop(), threading.Event()
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def send(message: object) -> None:
        with suppress(OSError):
            pipe.send(message)

    remote = RemoteHosts(send)

    def ask_to_stop(*signal_details: object) -> None:
        stop.requested = True
        requests.put(None)

    def leave() -> NoReturn:
        remote.close()
        sandbox.exit_session(scratch)

    def watch_launcher() -> None:
        """Queues the launcher's requests. Ends this process once the launcher stops or dies."""
        try:
            while (request := pipe.recv()) != STOP:
                requests.put(request)
        except (EOFError, OSError):
            pass
        except Exception as error:  # The request could not be unpickled.
            send(RunError(f"Ray's driver cannot load its work: {error!r}"))
        ask_to_stop()
        time.sleep(STOP_WITHIN_S if ready.is_set() else 0)
        leave()

    try:
        options = pipe.recv()
        threading.Thread(target=watch_launcher, daemon=True).start()
        _connect(options, scratch, remote)
        return_to_own_folders()
        # Slurm signals every process of a job. Ray's own handler would exit without a summary.
        signal.signal(signal.SIGTERM, ask_to_stop)
        ready.set()
        send(Answer(True))
        _serve(requests.get, send, stop)
        send(None)
    except (RelaynetError, OSError, KeyboardInterrupt) as error:
        send(error)
    except Exception:
        send(RunError(f"unexpected error in Ray's driver:\n{traceback.format_exc()}"))
    finally:
        leave()


def _serve(receive: Callable[[], Any], send: Callable[[object], None], stop: Stop) -> None:
    """Opens the service that the first request holds, and answers calls to it until None comes."""
    service = receive()
    stop.check()
    with service(send, stop) as target:
        send(Answer())
        while (function := receive()) is not None:
            try:
                send(Answer(function(target)))
            except InputError as refusal:
                send(Answer(refusal=refusal))
        stop.check()


def _connect(options: RayOptions, scratch: Path, remote: RemoteHosts) -> None:
    """Joins the cluster at the options' address, or without one starts a private Ray."""
    logs: dict[str, Any] = {
        "log_to_driver": options.logs,
        "logging_level": logging.INFO if options.logs else logging.ERROR,
    }
    try:
        if options.address is not None:
            _join(options.address, logs)
        elif options.hosts and options.hosts.others:
            head = remote.reach(options.hosts, options.logs)
            sandbox.store_token(token := secrets.token_hex(32))
            cpus = usable_cores() if remote.own_name else 0
            name = remote.own_name or socket.gethostname()
            os.environ.update(_NO_IDLE_WORKERS)
            port = _start_head(scratch, cpus, _node_ip_address=head, _node_name=name, **logs)
            remote.join(head, port, token, options.logs)
        else:
            # No actor asks for a CPU. The count only sets how many processes Ray starts at once.
            own_name = options.hosts.own if options.hosts else None
            _start_head(scratch, min(os.cpu_count() or 1, 6), _node_name=own_name, **logs)
    except RelaynetError:
        raise
    except Exception as error:
        if options.address is None:
            raise RunError(f"Ray did not start: {sandbox.why_no_start(error, scratch)}") from None
        raise RunError(_why_not_joined(error, options.address)) from None


def _join(address: str, logs: dict[str, Any]) -> None:
    """Joins a cluster. Ray needs one of its nodes on this machine, and would crash without one."""
    import ray

    for turn_s in clock.turns(_OWN_NODE_S):
        if has_ray_node():
            ray.init(address, **logs)
            return
        time.sleep(turn_s)
    raise RunError(
        f"cannot join the Ray cluster at {address}: this machine is not one of its nodes. Run the "
        "command on a node of the cluster, or let relaynet start a cluster with --hosts."
    )


def _start_head(scratch: Path, cpus: int, **settings: Any) -> int:
    """Starts the head of a private Ray and connects to it. Returns the port for other hosts."""
    import ray

    sandbox.leave_out_services(keep_logs=settings["log_to_driver"])
    ray.init(
        "local",
        num_cpus=cpus,
        num_gpus=0,
        _memory=available_bytes(),
        include_dashboard=False,
        object_store_memory=sandbox.OBJECT_STORE_BYTES,
        _plasma_directory=sandbox.object_store_folder(scratch),
        _temp_dir=str(scratch),
        **settings,
    )
    return int(ray.get_runtime_context().gcs_address.rpartition(":")[2])


def _why_not_joined(error: Exception, address: str) -> str:
    """Returns the message for a user when a running Ray could not be joined."""
    text = str(error).strip()
    if "Authentication" in type(error).__name__ or "token" in text.lower():
        return (
            f"the cluster at {address} needs its authentication token, and it is missing or wrong. "
            "Set RAY_AUTH_MODE=token, and RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH as on the cluster."
        )
    return f"cannot join the Ray cluster at {address}: {text}"


if __name__ == "__main__":
    main()
