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

from relaynet.api.notes import warn_of_notes
from relaynet.api.results import Run
from relaynet.cluster.driver import Call, RayOptions
from relaynet.display.notebook_progress import NotebookProgress
from relaynet.emulation.inbox import count_of_frames, wanted_event
from relaynet.emulation.launch import running
from relaynet.emulation.recording import RunOptions
from relaynet.emulation.run_channel import RunChannel
from relaynet.emulation.stepping import Stepper
from relaynet.errors import InputError
from relaynet.messages.base import unpack
from relaynet.progress import Stage, Status
from relaynet.records import folders, reader
from relaynet.records.results import TemporaryFolder
from relaynet.scenarios.node_setups import NodeSetups

_BY_FOLDER: "weakref.WeakValueDictionary[Path, Emulation]" = weakref.WeakValueDictionary()
"""The latest emulation that this process started in each folder."""


class _Watcher:
    """Keeps a run's latest status, and shows the run's progress in a notebook.

    The run reports to this object and not to its `Emulation`, because an emulation that its own run
    referred to could never be garbage-collected.
    """

    def __init__(self) -> None:
        self.status: Status | None = None
        self.progress = NotebookProgress()

    def __call__(self, update: Stage | Status) -> None:
        if isinstance(update, Status):
            self.status = update
        self.progress.show(update)


class Emulation:
    """A running network that waits between the steps of a script. `relaynet.start` makes one.

    Leaving its `with` block closes the emulation. An exception in the block, or an emulation that
    is never closed, ends the nodes' processes and keeps the frames as an interrupted run.

    Attributes:
        folder: The absolute path of the folder that is being written. `relaynet view` and
            `relaynet inject` reach the run there, also between steps.

    Example:
        >>> import relaynet
        >>> network = relaynet.start("paper", engine="local")
        >>> network.step(40)
        >>> print(f"{network.snr_db:.1f} of {network.optimum_snr_db:.1f} dB, gap {network.gap:.3f}")
        14.6 of 14.7 dB, gap 0.017
        >>> network.inject("kill", 2)
        40
        >>> network.step()
        >>> network.frame, network.states, complex(network.weights[2])
        (41, ['running', 'running', 'absent'], 0j)
        >>> network.close().summary["status"]
        'finished'
        >>> len(network.result.snr_db)
        41
    """

    def __init__(
        self,
        setups: NodeSetups,
        options: RunOptions,
        ray: RayOptions | None,
        temporary: TemporaryFolder | None,
    ) -> None:
        """Starts the nodes. Programs call `relaynet.start` instead.

        Args:
            setups: The scenario, and what each node is told of it.
            options: The folder to write, and whether a run there may be replaced.
            ray: Which Ray to use, or None for the local engine.
            temporary: The owner of the folder, if the folder is temporary.
        """
        place = options.folder.resolve()
        if (earlier := _BY_FOLDER.get(place)) is not None and earlier._is_open:
            raise InputError(
                f"{options.folder}: an emulation that this program started earlier is still open "
                "there. Call its close() first, or start it in a `with` block, which closes it."
            )
        self._scenario = setups.scenario
        self._channel, self._events_read = RunChannel(setups.scenario), reader.Mark()
        self._watcher = _Watcher()
        self._stack = ExitStack()
        with self._watcher.progress:
            self._call = self._stack.enter_context(running(setups, options, ray, self._watcher))
        self._result = Run(options.folder, temporary)
        self.folder = self._result.folder
        # The finalizer holds the result only so that a temporary folder outlasts the run.
        self._abandon = weakref.finalize(self, _abandon, self._stack, self._call, self._result)
        # Exit handlers run in reverse order, so this one runs before Ray's own.
        atexit.register(self._abandon)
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
        """Runs more frames, and returns once they are done.

        Args:
            frames: How many frames to run. None runs all that the scenario has left.

        Raises:
            InputError: `frames` is not a whole number from 0 up, the scenario has fewer frames
                left, or the emulation is closed. Nothing has changed.
            RunError: The run could not go on. This ends the run, as Ctrl-C does, and the finished
                frames are kept.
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
        db: float | None = None,
        hop: str | None = None,
    ) -> int:
        """Applies an event, such as a relay's failure, from the next frame on.

        Args:
            action: Such as "kill", "hang", "block" or "resume". `relaynet.inject` lists them all.
            relay: An index from 0, or any other form that `relaynet.inject` takes, such as "10-19",
                "all", "10%" or "near:1,0,0.25". The two restarts take none.
            share: In place of `relay`: this share of the relays, from 0 to 1, drawn from the seed.
            db: For "block": by how much the hop is weaker, in dB. The default is 20.
            hop: The other end of the hop to block or unblock: "source" or "destination".

        Returns:
            The number of the next frame, which is the first in which the event holds.

        Raises:
            InputError: The event is invalid or impossible for a relay that it names by index, or
                the emulation is closed. Nothing has changed.
            RunError: The run could not go on, and has ended.
        """
        wanted = wanted_event(action, relay, share, db, hop)
        self._ask(partial(Stepper.inject, wanted=wanted))
        return self.frame

    def channel(
        self, frame: int | None = None
    ) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """Returns the true channel coefficients of a frame, as `Run.channel` does.

        Only the script learns the coefficients, and no node does.

        Args:
            frame: The number of a frame that is done. A negative number counts from the end.
                Default: the last frame done, or frame 0 before the first step.

        Returns:
            h, from the source to each possible relay, and g, from each to the destination.

        Raises:
            InputError: The frame is not done yet.
            RunError: A plug-in channel model failed.
        """
        if not self._is_open:
            return self._result.channel(-1 if frame is None else frame, trust_plugins=True)
        self._channel.add_events(reader.read_events(self.folder, mark=self._events_read))
        return self._channel.coefficients(-1 if frame is None else frame, max(self.frame, 1))

    def close(self) -> Run:
        """Finishes the run at this frame, ends its processes and audits the run.

        Returns:
            The run's results. A second call does nothing but return them again.

        Raises:
            RunError: The run failed as it ended.
        """
        if self._is_open:
            with self._ending():
                pass
            summary = folders.require_finished(self.folder)
            warn_of_notes(summary)
        return self._result

    @property
    def result(self) -> Run:
        """The run's results. Raises InputError while the emulation is still open."""
        if self._is_open:
            raise InputError("the emulation is still open. Leave its block, or call close().")
        return self._result

    @property
    def frame(self) -> int:
        """The count of frames done, which is also the number of the next frame."""
        return self._watcher.status.last.frame + 1 if self._watcher.status else 0

    @property
    def snr_db(self) -> float:
        """The true SNR at the destination in the last frame done, in dB. NaN before the first."""
        return self._last("snr_db")

    @property
    def optimum_snr_db(self) -> float:
        """The SNR of the optimal weights in the last frame done, in dB. NaN before the first."""
        return self._last("optimum_snr_db")

    @property
    def gap(self) -> float:
        """1 − objective ÷ optimal objective in the last frame done. NaN before the first.

        The objective is the SNR as a ratio, or the received power if the scenario maximises that.
        """
        return self._last("gap")

    @property
    def weights(self) -> NDArray[np.complex128]:
        """Each possible relay's complex weight α on the data of the last frame done.

        The weights are those seen on the air: 0 for a silent relay, and all 0 before the first
        frame.
        """
        if status := self._watcher.status:
            return unpack(status.last.weights).copy()
        return np.zeros(self._scenario.max_relays, dtype=complex)

    @property
    def states(self) -> list[str]:
        """Each possible relay's state in the last frame done, or at the start before any frame.

        A state is "running", "absent", "hung", "disconnected", "stuck", "garbling", "deaf" or
        "blocked". A relay with several faults has the first of them in this order.
        """
        relays = range(self._scenario.max_relays)
        if status := self._watcher.status:
            return [status.unwell.get(relay, "running") for relay in relays]
        return ["running" if i < self._scenario.network.relays else "absent" for i in relays]

    @property
    def _is_open(self) -> bool:
        return self._abandon.alive

    def _last(self, name: str) -> float:
        """Returns the named number of the last frame's record, or NaN before the first frame."""
        status = self._watcher.status
        return float(getattr(status.last, name)) if status else math.nan

    def _ask(self, function: Callable[[Stepper], Any]) -> None:
        """Calls `function` on the run's stepper. Any exception but an InputError ends the run."""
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
        """Ends the run after the block. A failure or Ctrl-C in the block goes into the summary."""
        atexit.unregister(self._abandon)
        self._abandon.detach()
        with self._watcher.progress, self._stack:
            yield


def _abandon(stack: ExitStack, call: Call[Stepper], result: Run) -> None:
    """Ends a run that was not closed, as interrupted. `result` keeps a temporary folder alive."""
    with stack:
        call(Stepper.interrupt)
