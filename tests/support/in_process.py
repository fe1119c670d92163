"""Studies and commands in the test's own process, for tests that are not about processes.

A new worker or a new `relaynet` process takes about a second to import its libraries, and a study's
picture takes as long to draw.
"""

import gc
import pickle
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

from typer.testing import CliRunner

import relaynet
from relaynet.cli.app import app


class OwnProcess:
    """Stands in for a study's workers. Work and results are still pickled, as for real workers."""

    count = window = 1
    patience_s = 30.0

    def __init__(self, count):
        pass

    def submit(self, function, *arguments):
        result = function(*pickle.loads(pickle.dumps(arguments)))
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(result)))
        return future

    def close(self):
        gc.unfreeze()  # A worker exempts its objects from garbage collection when it warms up.


@contextmanager
def studies_in_process(draw=False):
    """Studies in the block start no workers, and write plot.png and plot.pdf only with `draw`."""
    drawing = nullcontext() if draw else patch("relaynet.display.plots.files.draw_study")
    runner = {"LocalWorkers": OwnProcess, "can_keep": lambda points: False}
    with patch.multiple("relaynet.studies.runner", **runner), drawing:
        yield


def study_in_process(definition, draw=False, **options):
    """Like `relaynet.study`, under `studies_in_process`."""
    with studies_in_process(draw):
        study = relaynet.study(definition, **options)
        assert study.folder  # A temporary folder's plot is drawn, or left out, at this moment.
        return study


def refusal_of(*arguments, exit_code=2):
    """Runs a command that must fail, and returns its standard error."""
    done = invoke(*arguments)
    assert done.exit_code == exit_code, done.stderr
    return done.stderr


def invoke(*arguments):
    """Runs a command. The result has `exit_code`, `stdout` and `stderr`, which lacks warnings."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
