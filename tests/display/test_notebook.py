"""Results and progress in a notebook, with a real kernel."""

import sys

import nbclient
import nbformat
import pandas
import pytest

import relaynet
from tests.support.helpers import ROOT, STORED, events


def test_the_example_notebook_runs_and_long_work_leaves_one_line_of_progress(tmp_path):
    notebook = nbformat.read(ROOT / "examples/break_and_heal.ipynb", 4)
    paced = "relaynet.run({'frames': 300, 'pace': 100}, engine='local');"
    command = f"!{sys.executable} -m relaynet run --engine local --set frames=300 --set pace=100"
    notebook.cells += map(nbformat.v4.new_code_cell, [paced, command])
    resources = {"metadata": {"path": tmp_path}}
    client = nbclient.NotebookClient(notebook, timeout=240, resources=resources)
    shown, process = [], client.process_message

    def spy(message, cell, index):
        if cell.source == paced and "data" in message["content"]:
            shown.append((message["msg_type"], message["content"]["data"]["text/plain"]))
        return process(message, cell, index)

    client.process_message = spy
    *cells, _, from_shell = client.execute().cells

    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    run, table, audit, study, _ = (
        output.data["text/html"] for output in outputs if "text/html" in output.get("data", {})
    )
    assert all(words in run for words in ("finished", "400 frames", "<img", "kill", "join"))
    assert "optimum_snr_db" in table
    assert all(words in audit for words in ("Audit passed", "sufficiency"))
    assert all(words in study for words in ("SNR in dB", "<img"))

    (first, line), *later = shown
    assert (first, "of 300" in line) == ("display_data", True)
    assert {kind for kind, _ in later} == {"update_display_data"}
    assert later[-1][1] == ""
    progress, _, summary = "".join(o.text for o in from_shell.outputs).partition("\rCaution")
    assert "Audit passed" in summary
    assert ("of 300" in progress, progress.count("\n"), "\x1b[" in progress) == (True, 1, False)


@pytest.mark.parametrize("folder", sorted(STORED.glob("[rs][ut]*/")), ids=lambda path: path.name)
def test_every_stored_result_shows_itself(folder):
    result = relaynet.load(folder)
    assert f"{folder.name}: {result.summary['status']}" in result._repr_html_()
    assert len(result.to_pandas())


def test_a_run_shows_itself_while_open_and_with_no_frames_and_its_name_as_text(tmp_path):
    with relaynet.start(engine="local", out=tmp_path / "<b>") as network:
        assert "Run &lt;b&gt;: running" in relaynet.load(network.folder)._repr_html_()
    assert "<img" not in network.result._repr_html_()


def test_tables_are_those_of_the_folder_and_the_callers_own():
    story = events((3, "kill", 1), (5, "restart-destination", None))
    run = relaynet.run({"frames": 9, "events": story}, engine="local")
    written = pandas.read_csv(run.folder / "frames.csv")
    pandas.testing.assert_frame_equal(frames := run.to_pandas(), written, rtol=1e-12)
    frames.loc[0, "gap"] = 7
    assert run.gap[0] != 7
    assert run.to_pandas("events")["relay"].tolist() == [1, pandas.NA]
    assert relaynet.run(engine="local").to_pandas("events").shape == (0, 4)
    study = relaynet.load(STORED / "study")
    assert study.to_pandas()["ber"].tolist() == study.results["ber"].tolist()
    assert study.to_pandas("recovery").empty
    with pytest.raises(relaynet.InputError, match="'results', 'convergence'"):
        study.to_pandas("summary")


def test_without_pandas_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        relaynet.load(STORED / "run").to_pandas()
