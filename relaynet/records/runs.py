"""A run's results, as arrays."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relaynet.records import folders, reader
from relaynet.records.results import ResultFolder, TemporaryFolder, from_folder
from relaynet.scenarios.geometry import relay_positions


class RunFolder(ResultFolder):
    def __init__(self, folder: Path, temporary: TemporaryFolder | None = None) -> None:
        folders.read_manifest(folder, "run")
        super().__init__(folder, temporary)

    @from_folder
    def scenario(self) -> dict[str, Any]:
        """With every default filled in."""
        return reader.read_scenario(self.folder).model_dump(exclude_none=True)

    @from_folder
    def frames(self) -> dict[str, NDArray[Any]]:
        """The columns of frames.csv, by name."""
        return reader.read_frames(self.folder)

    @property
    def snr_db(self) -> NDArray[np.float64]:
        return self.frames["snr_db"]

    @property
    def optimum_snr_db(self) -> NDArray[np.float64]:
        return self.frames["optimum_snr_db"]

    @property
    def gap(self) -> NDArray[np.float64]:
        return self.frames["gap"]

    @from_folder
    def weights(self) -> NDArray[np.complex128]:
        """The data weights seen on the air, frames by relays, thinned by `record.every`."""
        return reader.map_weights(self.folder, self.scenario["network"]["max_relays"])

    @from_folder
    def positions(self) -> NDArray[np.float64] | None:
        """x and y of each possible relay, or None without a geometry."""
        return relay_positions(reader.read_scenario(self.folder))

    @from_folder
    def events(self) -> list[dict[str, Any]]:
        return [
            event.model_dump(exclude={"mid_frame"}) for event in reader.read_events(self.folder)
        ]
