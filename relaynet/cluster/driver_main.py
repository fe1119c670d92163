"""The driver process, which connects to Ray and holds one service for its launcher.

The launcher is the process that started this one, in `driver.py`. The driver outlives its launcher
by seconds at most.
"""

import logging
import os
import queue
import shutil
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

from relaynet.cluster.driver import STOP, STOP_WITHIN_S, Answer, RayOptions
from relaynet.cluster.processes import end_session
from relaynet.cluster.sandbox import leave_out_services
from relaynet.errors import InputError, RelaynetError, RunError
from relaynet.progress import Stop
from relaynet.standard_streams import outlast_readers

_OBJECT_STORE_BYTES = 256 * 2**20


def main() -> NoReturn:
    """Serves the launcher. The command line has the descriptor of a pipe, and a scratch folder."""
    outlast_readers()
    pipe = Connection(int(sys.argv[1]))
    # The scratch folder is also the working folder, but the system gives that path with its links
    # resolved, which may be too long for a socket.
    scratch, stop, ready = Path(sys.argv[2]), Stop(), threading.Event()
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def send(message: object) -> None:
        with suppress(OSError):
            pipe.send(message)

    def ask_to_stop(*signal_details: object) -> None:
        stop.requested = True
        requests.put(None)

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
        _exit(scratch)

    try:
        options = pipe.recv()
        threading.Thread(target=watch_launcher, daemon=True).start()
        _connect(options, scratch)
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
        _exit(scratch)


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


def _exit(scratch: Path) -> NoReturn:
    """Ends this process and the rest of its session, and removes the scratch folder."""
    # `ray.shutdown` would leave stopped workers behind. A cluster ends the job when we are gone.
    end_session(os.getpid())
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _connect(options: RayOptions, scratch: Path) -> None:
    """Joins the cluster at the options' address, or without one starts an embedded Ray."""
    import ray

    logs: dict[str, Any] = {
        "log_to_driver": options.logs,
        "logging_level": logging.INFO if options.logs else logging.ERROR,
    }
    try:
        if options.address is not None:
            ray.init(options.address, **logs)
            return
        leave_out_services(keep_logs=options.logs)
        shared_memory = Path("/dev/shm")
        roomy = (
            shared_memory.is_dir()
            and shutil.disk_usage(shared_memory).free > 2 * _OBJECT_STORE_BYTES
        )
        ray.init(
            "local",
            # No actor asks for a CPU. This only sets how many processes Ray starts at once.
            num_cpus=min(os.cpu_count() or 1, 6),
            num_gpus=0,
            include_dashboard=False,
            object_store_memory=_OBJECT_STORE_BYTES,
            _plasma_directory=str(shared_memory if roomy else scratch),
            _temp_dir=str(scratch),
            **logs,
        )
    except Exception as error:
        raise RunError(_explain(error, options.address)) from None


def _explain(error: Exception, address: str | None) -> str:
    """Returns the message for a user when Ray could not be started or joined."""
    text = str(error).strip()
    if address is None:
        return f"Ray did not start: {text}"
    if "Authentication" in type(error).__name__ or "token" in text.lower():
        return (
            f"the cluster at {address} needs its authentication token, and it is missing or wrong. "
            "Set RAY_AUTH_MODE=token, and RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH as on the cluster."
        )
    return f"cannot join the Ray cluster at {address}: {text}"


if __name__ == "__main__":
    main()
