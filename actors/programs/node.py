"""A station of relays, some or all of which are programs."""

from collections.abc import Callable

from relaynet.actors.programs.control import Programs
from relaynet.actors.protocol.per_relay import PerRelayScheme, Relay
from relaynet.actors.relay.node import Relays
from relaynet.actors.relay.own_state import Rows
from relaynet.messages.base import Complexes, Flags, Integers
from relaynet.messages.frames import ProgramReport, RelayInput, RelayOutput
from relaynet.messages.setups import RelaySetup


class RowsWithPrograms(Rows):
    """Rows in which the programs' answers take the place of the scheme's weights."""

    def __init__(self, scheme: PerRelayScheme) -> None:
        super().__init__(scheme, Relay([], []))
        self.programs = Programs(scheme)
        self.reports: list[ProgramReport] = []
        """The programs' news from the latest `step`."""

    def add(self, setups: list[RelaySetup]) -> None:
        super().add(setups)
        self.programs.add(setups)

    def step(self, frame: int, reached: Flags, feedback: Integers) -> Complexes:
        weights = super().step(frame, reached, feedback)
        self.reports = self.programs.step(self, frame, reached, feedback, weights)
        return weights


class ProgramRelays(Relays):
    """Relays that amplify and forward as all others do, and that report on their programs."""

    def __init__(
        self,
        setup: RelaySetup,
        rows_class: Callable[[PerRelayScheme], RowsWithPrograms] = RowsWithPrograms,
    ) -> None:
        self._rows_class = rows_class
        super().__init__(setup)

    def _rows_for(self, scheme: PerRelayScheme) -> Rows:
        self._rows = self._rows_class(scheme)
        return self._rows

    def step(self, message: RelayInput) -> RelayOutput:
        programs = self._rows.programs
        if message.gone:
            programs.end(message.gone)
        if not message.relays:
            return RelayOutput(b"", (), b"", {}, tuple(programs.look_at_silent()))
        output = super().step(message)
        return output._replace(programs=tuple(self._rows.reports)) if self._rows.reports else output

    def close(self) -> None:
        self._rows.programs.close()
