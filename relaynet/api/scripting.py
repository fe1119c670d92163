"""An emulation that a script steps."""

import atexit
import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from relaynet.api.results import Run
from relaynet.cluster.driver import Call, RayOptions
from relaynet.display.notebook_progress import NotebookProgress
from relaynet.emulation.inbox import count_of_frames, wanted_event
from relaynet.emulation.launch import running
from relaynet.emulation.recording import RunOptions
from relaynet.emulation.stepping import Stepper
from relaynet.errors import InputError
from relaynet.messages.base import unpack
from relaynet.progress import Stage, Status
from relaynet.records import folders
from relaynet.records.results import TemporaryFolder
from relaynet.scenarios.node_setups import NodeSetups

_BY_FOLDER: "weakref.WeakValueDictionary[Path, Emulation]" = weakref.WeakValueDictionary()
"""The latest emulation that this process started in each folder."""


class _Watcher:
    """Apart from the emulation, which can be collected only if its run does not refer to it."""

    def __init__(self) -> None:
        self.status: Status | None = None
        self.progress = NotebookProgress()

    def __call__(self, update: Stage | Status) -> None:
        if isinstance(update, Status):
            self.status = update
        self.progress.show(update)


class Emulation:
    """A network that waits between steps. `relaynet.start` makes one.

    `snr_db`, `optimum_snr_db`, `gap`, `weights` and `states` are those of the last frame done.
    Before the first, the numbers are NaN and the weights 0.
    """

    def __init__(
        self,
        setups: NodeSetups,
        options: RunOptions,
        ray: RayOptions | None,
        temporary: TemporaryFolder | None,
    ) -> None:
        place = options.folder.resolve()
        if (earlier := _BY_FOLDER.get(place)) is not None and earlier._is_open:
            raise InputError(
                f"{options.folder}: an emulation that this program started earlier is still open "
                "there. Call its close() first, or start it in a `with` block, which closes it."
            )
        self._scenario = setups.scenario
        self._watcher = _Watcher()
        self._stack = ExitStack()
        with self._watcher.progress:
            self._call = self._stack.enter_context(running(setups, options, ray, self._watcher))
        self._result = Run(options.folder, temporary)
        self.folder = self._result.folder
        # The result is named only so that a temporary folder outlasts the run.
        self._abandon = weakref.finalize(self, _abandon, self._stack, self._call, self._result)
        atexit.register(self._abandon)  # Later than Ray's own handler, and so run before it.
        _BY_FOLDER[place] = self
        self._ask(partial(Stepper.step, frames=0))

    def __repr__(self) -> str:
        state = "open" if self._is_open else "closed"
        return f"<Emulation in {self.folder}: {self.frame:,} frames done, {state}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> None:
        if kind is None:
            self.close()
        else:
            atexit.unregister(self._abandon)
            self._abandon()

    def step(self, frames: int | None = 1) -> None:
        """Returns once so many more frames are done, or with None all that the scenario has.

        A RunError or Ctrl-C ends the run, with its finished frames kept.
        """
        left = self._scenario.frames - self.frame
        count = left if frames is None else count_of_frames(frames)
        if count > left and self._is_open:
            raise InputError(
                f"step({count}): only {left:,} of the scenario's {self._scenario.frames:,} frames "
                f'are left. Start it with overrides={{"frames": {self.frame + count}}} or more.'
            )
        self._ask(partial(Stepper.step, frames=count))

    def inject(
        self,
        action: str,
        relay: int | str | Sequence[int] | None = None,
        *,
        share: float | None = None,
    ) -> int:
        """As `relaynet.inject`. The event holds from the next frame, whose number is returned."""
        wanted = wanted_event(action, relay, share)
        self._ask(partial(Stepper.inject, wanted=wanted))
        return self.frame

    def close(self) -> Run:
        """Finishes the run at this frame, ends its processes and audits it."""
        if self._is_open:
            with self._ending():
                pass
            folders.require_finished(self.folder)
        return self._result

    @property
    def result(self) -> Run:
        if self._is_open:
            raise InputError("the emulation is still open. Leave its block, or call close().")
        return self._result

    @property
    def frame(self) -> int:
        """The count of frames done, and so the number of the next."""
        return self._watcher.status.last.frame + 1 if self._watcher.status else 0

    @property
    def snr_db(self) -> float:
        return self._last("snr_db")

    @property
    def optimum_snr_db(self) -> float:
        return self._last("optimum_snr_db")

    @property
    def gap(self) -> float:
        return self._last("gap")

    @property
    def weights(self) -> NDArray[np.complex128]:
        """The data weights seen on the air, one for each possible relay."""
        if status := self._watcher.status:
            return unpack(status.last.weights).copy()
        return np.zeros(self._scenario.max_relays, dtype=complex)

    @property
    def states(self) -> list[str]:
        """For each possible relay: running, absent, hung, disconnected, stuck or garbling."""
        relays = range(self._scenario.max_relays)
        if status := self._watcher.status:
            return [status.unwell.get(relay, "running") for relay in relays]
        return ["running" if i < self._scenario.network.relays else "absent" for i in relays]

    @property
    def _is_open(self) -> bool:
        return self._abandon.alive

    def _last(self, name: str) -> float:
        status = self._watcher.status
        return float(getattr(status.last, name)) if status else math.nan

    def _ask(self, function: Callable[[Stepper], Any]) -> None:
        if not self._is_open:
            raise InputError(f"the emulation was closed after {self.frame:,} frames")
        try:
            with self._watcher.progress:
                self._call(function)
                return
        except InputError:
            raise
        except BaseException:
            with self._ending():
                raise
        folders.require_finished(self.folder)

    @contextmanager
    def _ending(self) -> Iterator[None]:
        """A failure or an interruption in the block goes into the run's summary."""
        atexit.unregister(self._abandon)
        self._abandon.detach()
        with self._watcher.progress, self._stack:
            yield


def _abandon(stack: ExitStack, call: Call[Stepper], result: Run) -> None:
    with stack:
        call(Stepper.interrupt)
