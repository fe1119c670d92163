"""A trace of two frames and one relay, and the ways to read it in a test."""

import re
from pathlib import Path

import numpy as np
import pytest

import relaynet
from tests.support.helpers import scenario_for

H, G = np.array([[0.5 + 0.5j], [0.5 + 0.6j]]), np.array([[0.7 + 0.7j], [0.7 + 0.8j]])
FIRST, SECOND = "(0.5+0.5j),(0.7+0.7j)", "(0.5+0.6j),(0.7+0.8j)"
BODY = f"{FIRST}\n{SECOND}\n"
SPLIT = {"h_columns": [0], "g_columns": [1]}
SHIFTED = {"h_columns": [1], "g_columns": [2]}
PAIRS = SPLIT | {"real_columns": "pairs"}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trace(file, frames=2, **keys):
    channel = {"model": "trace", "file": file, **keys}
    return scenario_for(frames=frames, network__relays=1, channel=channel).trace


def csv(text):
    Path("t.csv").write_text(text, encoding="utf-8")
    return "t.csv"


def led_by(header, first, second):
    return f"{header}\n{first},{FIRST}\n{second},{SECOND}\n"


def assert_reads(file, **keys):
    assert trace(file, **keys).values.reshape(2, 2) == pytest.approx(np.hstack([H, G]))


def refused(complaint):
    return pytest.raises(relaynet.InputError, match=re.escape(complaint))
