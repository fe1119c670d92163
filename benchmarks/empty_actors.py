"""The reference: Ray actors that import NumPy and pydantic, and send back what they are sent.

`benchmarks.emulation` starts this file, in the environment that keeps Ray to this machine.
`benchmarks.hosts` also gives it the address of a cluster of three hosts.
"""

import json
import os
import sys
import time
from typing import Any

import psutil
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

_SAMPLES = bytes(800)
_SECONDS = 5.0


class Empty:
    def __init__(self) -> None:
        import numpy  # noqa: F401
        from pydantic import BaseModel  # noqa: F401

    def echo(self, samples: bytes) -> bytes:
        return samples

    def memory(self) -> int:
        return int(psutil.Process().memory_full_info().pss)


def main(relays: int, address: str | None = None) -> None:
    if address:
        ray.init(address, log_to_driver=False)
        while len(ray.nodes()) < 3:
            time.sleep(0.02)
    else:
        folder = os.environ["TMPDIR"]
        ray.init("local", include_dashboard=False, log_to_driver=False, _temp_dir=folder)
    actor: Any = ray.remote(num_cpus=0, enable_task_events=False)(Empty)
    places = [NodeAffinitySchedulingStrategy(node["NodeID"], soft=False) for node in ray.nodes()]
    source, medium, destination, *others = (
        actor.options(scheduling_strategy=places[i % len(places)]).remote()
        for i in range(relays + 3)
    )

    def relays_only() -> None:
        ray.get([relay.echo.remote(_SAMPLES) for relay in others])

    def frame() -> None:
        ray.get(source.echo.remote(_SAMPLES))
        relays_only()
        ray.get(destination.echo.remote(_SAMPLES))

    ray.get(medium.echo.remote(_SAMPLES))
    frame()
    figures = {"first_frame_at": time.monotonic()}
    for name, one_round in (("frames_per_second", frame), ("rounds_per_second", relays_only)):
        began, count = time.monotonic(), 0
        while time.monotonic() < began + _SECONDS:
            one_round()
            count += 1
        figures[name] = count / (time.monotonic() - began)
    sizes = ray.get([relay.memory.remote() for relay in others])
    print(json.dumps(figures | {"relay_process_mib": sum(sizes) / len(sizes) / 2**20}))


if __name__ == "__main__":
    main(int(sys.argv[1]), *sys.argv[2:])
