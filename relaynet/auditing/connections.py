"""Check 4: the relays are separate processes, with no connection between them."""

from pathlib import Path

from relaynet.auditing.checks import Check, Checker, Evidence
from relaynet.records import folders, reader
from relaynet.records.writer import SCANS


class Processes(Checker):
    """Checks the relays' process ids, and the connections that the operating system showed.

    Relays that were packed into one process on purpose may share it.
    """

    name = "processes"

    def __init__(self, folder: Path, on_ray: bool, relays_per_actor: int) -> None:
        self._on_ray = on_ray
        self._per_actor = relays_per_actor
        self._holders: dict[tuple[str, int], int] = {}
        """The latest relay to be created in each process, by host and process id."""
        self._scans = 0
        self._unseen = False
        for scan in reader.json_lines(folder / SCANS):
            self._scans += 1
            self._unseen |= bool(scan["unseen"])
            for caller, callee in scan["connected"]:
                problem = (
                    f"{self._process_name(caller)} had a connection to {self._process_name(callee)}"
                )
                # Of packed relays, any one may have made the connection.
                self.fail(scan["frame"], caller if relays_per_actor == 1 else None, problem)
        self.connection = self.failure
        """The failure for the first connection seen between two relays' processes, if any."""

        if on_ray and (folder / "nodes.json").exists():
            holders: dict[tuple[str, int], int] = {}
            for node in folders.read_json(folder / "nodes.json", list):
                if node["role"] == "relay":
                    other = holders.setdefault((node["host"], node["pid"]), node["index"])
                    self._check_sharing(None, node["index"], other)

    def take(self, evidence: Evidence) -> None:
        """Checks that no relay created in this frame shares a process that it should not."""
        if not self._on_ray:
            return
        for birth in evidence.births:
            process, relay = (birth["host"], birth["pid"]), birth["relay"]
            # A process id can be used again once its first holder has gone.
            if (other := self._holders.get(process, relay)) not in evidence.air.unreached:
                self._check_sharing(birth["frame"], relay, other)
            self._holders[process] = relay

    def _process_name(self, station: int) -> str:
        """Names the process of a station, which holds one relay or several packed ones."""
        first = station * self._per_actor
        whose = f"relay {first}" if self._per_actor == 1 else f"the relays packed from {first} on"
        return f"the process of {whose}"

    def _check_sharing(self, frame: int | None, relay: int, other: int) -> None:
        """Fails unless two relays that were found in one process were meant to be packed there."""
        if relay // self._per_actor != other // self._per_actor:
            self.fail(frame, relay, f"it shares its process with relay {other}")

    def result(self) -> Check:
        if not self._on_ray:
            return self.not_checked("on the local engine all relays share one process")
        if self._per_actor > 1:
            return self.not_checked(f"relays were packed {self._per_actor} to a process")
        if self._unseen or not self._scans:
            return self.not_checked("the operating system did not show every relay's connections")
        return self.passed(
            f"{len(self._holders)} separate processes, with no connection between them in "
            f"{self._scans} looks"
        )
