"""The driver as a step of its Slurm job, which gives it the time to end a run in good order.

When Slurm ends a job, it warns the batch script and the process of each step with SIGTERM. Where
Slurm tracks jobs with cgroups, it kills the script's children as soon as the script has ended. A
driver among those children could neither write the run's summary nor remove Ray's files.
"""

import signal
import sys
from multiprocessing.connection import Client
from pathlib import Path

from relaynet.cluster.sandbox import run_in_session


def main() -> None:
    """Serves the launcher, whose scratch folder is on the command line."""
    scratch = Path(sys.argv[1])

    def be_driver() -> None:
        # Imported after the fork, because NumPy starts threads.
        from relaynet.cluster.driver import SOCKET
        from relaynet.cluster.driver_main import serve_launcher

        serve_launcher(Client(str(scratch / SOCKET)), scratch)

    run_in_session(be_driver, scratch, stop_with=signal.SIGTERM)


if __name__ == "__main__":
    main()
