"""The source node, which sends pilots and then random data in every frame."""

import numpy as np

from relaynet.actors.modulation import CONSTELLATIONS, pilot_symbols
from relaynet.actors.streams import Purpose, stream
from relaynet.messages.base import pack
from relaynet.messages.frames import SourceInput, SourceOutput
from relaynet.messages.setups import SourceSetup


class Source:
    """Draws each frame's symbols, which depend only on the seed, the trial and the frame number."""

    def __init__(self, setup: SourceSetup) -> None:
        self._constellation = CONSTELLATIONS[setup.modulation]
        self._pilots = pack(pilot_symbols(setup.pilots))
        self._data = setup.data
        self._random = stream(setup.seed, Purpose.DATA, trial=setup.trial)
        self._next_frame = 0

    def step(self, message: SourceInput) -> SourceOutput:
        # A restarted source skips ahead, so that its crash changes nothing on the air.
        for _ in range(self._next_frame, message.frame + 1):
            uniform = self._random.random(self._data)
        self._next_frame = message.frame + 1
        labels = (uniform * len(self._constellation)).astype(np.uint8)
        return SourceOutput(self._pilots + self._constellation[labels].tobytes(), labels.tobytes())
