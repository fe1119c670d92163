"""The relays' signal path, which amplifies and forwards.

The weights are chosen in `control.py` under a `Scheme`, and in `own_state.py` under a
`PerRelayScheme`.
"""

import numpy as np

from relaynet.actors.gain import squared_gain
from relaynet.actors.modulation import energy_of
from relaynet.actors.protocol.per_relay import PerRelayScheme, Relay
from relaynet.actors.protocol.rules import SharedRules
from relaynet.actors.protocol.scheme import Scheme
from relaynet.actors.relay.own_state import RowControl, Rows
from relaynet.actors.relay.sharing import Controls
from relaynet.actors.schemes import load_scheme
from relaynet.messages.base import share, unpack, unpack_indices
from relaynet.messages.frames import RelayInput, RelayOutput
from relaynet.messages.setups import Amplifier, RelaySetup


class Relays:
    """The relays of one station, which is one process on Ray. Each is a row of the same arrays."""

    def __init__(self, setup: RelaySetup) -> None:
        scheme = load_scheme(setup.protocol)
        self._controls = (
            Controls(SharedRules(scheme))
            if isinstance(scheme, Scheme)
            else RowControl(scheme, self._rows_for(scheme))
        )
        has_fixed_gain = setup.mean_received_power is not None
        self._amplifier = Amplifier(setup.protocol.relay_power, has_fixed_gain)
        self._mean_received = np.ones(setup.protocol.max_relays if has_fixed_gain else 0)
        """By a relay's index, the power that its fixed gain is set for."""
        self._symbols = setup.protocol.symbols
        self._intervals = np.array(scheme.intervals)
        self.add(setup)

    def _rows_for(self, scheme: PerRelayScheme) -> Rows:
        """Returns what decides the weights under a scheme with own state. It is called once."""
        return Rows(scheme, Relay([], []))

    def add(self, setup: RelaySetup) -> None:
        """Adds a relay to the station. The relay is created with the next input."""
        self._controls.births.append(setup)
        if setup.mean_received_power is not None:
            self._mean_received[setup.index] = setup.mean_received_power

    def step(self, message: RelayInput) -> RelayOutput:
        """Forwards a frame as r = α* λ x, with the gain λ of `actors/gain.py`."""
        received = unpack(message.samples).reshape(-1, self._symbols)
        if message.aid is None:
            received_power = energy_of(received) / self._symbols
        else:
            received_power = np.frombuffer(message.aid.mean_powers)
        weights, silent, beacons, notices = (
            self._controls.step(message, received_power)
            if isinstance(self._controls, RowControl)
            else self._controls.step(message)
        )
        mean_received = None
        if self._amplifier.fixed_gain:
            mean_received = self._mean_received[unpack_indices(message.relays)]
        gains = weights.conj()
        gains *= np.sqrt(squared_gain(self._amplifier, received_power, mean_received))[:, None]
        sent = gains.repeat(self._intervals, axis=1)
        sent *= received
        return RelayOutput(share(sent), silent, beacons, notices)
