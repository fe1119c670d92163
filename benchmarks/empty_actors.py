"""The reference: Ray actors that import NumPy and pydantic, and send back what they are sent.

`benchmarks.emulation` starts this file, in the environment that keeps Ray to this machine.
"""

import json
import os
import sys
import time
from typing import Any

import psutil
import ray

_SAMPLES = bytes(800)
_SECONDS = 5.0


class Empty:
    def __init__(self) -> None:
        import numpy  # noqa: F401
        from pydantic import BaseModel  # noqa: F401

    def echo(self, samples: bytes) -> bytes:
        return samples

    def pid(self) -> int:
        return os.getpid()


def main(relays: int) -> None:
    ray.init("local", include_dashboard=False, log_to_driver=False, _temp_dir=os.environ["TMPDIR"])
    actor: Any = ray.remote(num_cpus=0, enable_task_events=False)(Empty)
    source, medium, destination, *others = (actor.remote() for _ in range(relays + 3))

    def relays_only() -> None:
        ray.get([relay.echo.remote(_SAMPLES) for relay in others])

    def frame() -> None:
        ray.get(source.echo.remote(_SAMPLES))
        relays_only()
        ray.get(destination.echo.remote(_SAMPLES))

    ray.get(medium.pid.remote())
    frame()
    figures = {"first_frame_at": time.monotonic()}
    for name, one_round in (("frames_per_second", frame), ("rounds_per_second", relays_only)):
        began, count = time.monotonic(), 0
        while time.monotonic() < began + _SECONDS:
            one_round()
            count += 1
        figures[name] = count / (time.monotonic() - began)
    pids = ray.get([relay.pid.remote() for relay in others])
    sizes = [psutil.Process(pid).memory_full_info().pss for pid in pids]
    print(json.dumps(figures | {"relay_process_mib": sum(sizes) / len(sizes) / 2**20}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
