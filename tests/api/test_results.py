"""A `Run` or a `Study` keeps its own numbers, wherever it goes and whatever befalls its folder."""

import copy
import csv
import gc
import multiprocessing
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import relaynet
from tests.support.helpers import SMALL_STUDY, STORED
from tests.support.in_process import studies_in_process, study_in_process

LAZY = ["summary", "scenario", "frames", "snr_db", "weights", "positions", "events"]
TABLES = ["results", "convergence", "recovery", "around_events"]


def run_at(snr_db, **options):
    keys = {"network.snr_db": snr_db, "frames": 10}
    return relaynet.run("paper", overrides=keys, engine="local", **options)


@pytest.mark.parametrize("name", LAZY)
def test_a_run_never_reports_the_run_that_took_its_folder(tmp_path, name):
    read, unread = run_at(0, out=tmp_path), relaynet.load(tmp_path)
    before = copy.deepcopy(getattr(read, name))
    run_at(30, out=tmp_path, overwrite=True)
    np.testing.assert_equal(getattr(read, name), before)
    with pytest.raises(relaynet.InputError, match="the folder has changed"):
        getattr(unread, name)
    assert "its folder has changed" in repr(unread)


def test_a_run_that_was_opened_while_live_can_be_read_once_it_has_ended(tmp_path):
    with relaynet.start("paper", engine="local", out=tmp_path) as network:
        opened = relaynet.load(tmp_path)
        network.step(7)
    assert (len(opened.gap), opened.summary["status"]) == (7, "finished")


@pytest.mark.parametrize("name", ["summary", *TABLES])
@pytest.mark.parametrize("later", ["study-engines-whole", "study-jakes", None])
def test_a_study_says_so_once_it_is_resumed_replaced_or_removed(tmp_path, name, later):
    study = relaynet.load(folder := shutil.copytree(STORED / "study-engines-half", tmp_path / "a"))
    shutil.rmtree(folder)
    if later:
        shutil.copytree(STORED / later, folder)
    with pytest.raises(relaynet.InputError, match="the folder has changed"):
        getattr(study, name)


def test_a_run_comes_back_whole_from_a_pool_of_processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        runs = list(pool.map(run_at, [0, 30]))
    for run, snr_db in zip(runs, [0, 30], strict=True):
        assert run.snr_db.tolist() == run_at(snr_db).snr_db.tolist()
        assert (run.summary["status"], relaynet.audit(run.folder).passed) == ("finished", True)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_a_copy_outlives_its_original_and_takes_its_folder_along_when_it_goes(clone):
    original = run_at(0)
    twin, weights = clone(original), original.weights.tolist()
    del original
    gc.collect()
    assert (twin.weights.tolist(), twin.summary["status"]) == (weights, "finished")
    folder = twin.folder
    del twin
    gc.collect()
    assert not folder.exists()


def test_a_study_in_a_temporary_folder_survives_pickling():
    study = study_in_process({"frames": 2, "study": {"trials": 2, "engine": "nodes"}})
    pickled, gaps = pickle.dumps(study), study.convergence["mean_gap"].tolist()
    del study
    gc.collect()
    assert pickle.loads(pickled).convergence["mean_gap"].tolist() == gaps


def test_a_cell_that_is_run_again_is_told_to_close_its_first_network(tmp_path):
    with relaynet.start("paper", engine="local", out=tmp_path) as network:
        with pytest.raises(relaynet.InputError, match=r"still open there. Call its close\(\)"):
            relaynet.start("paper", engine="local", out=tmp_path, overwrite=True)
        network.step()
    assert len(run_at(0, out=tmp_path, overwrite=True).gap) == 10


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    ("separator", "mark", "encoding"),
    [(";", ",", "utf-8-sig"), (";", ".", "utf-8"), (",", ",", "utf-8"), ("\t", ".", "utf-16")],
)
def test_a_table_that_a_spreadsheet_saved_again_says_how_to_restore_it(
    tmp_path, table, separator, mark, encoding
):
    path = shutil.copytree(STORED / "study-engines-whole", tmp_path / "a") / f"{table}.csv"
    rows = list(csv.reader(path.read_text().splitlines()))
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=separator)
        writer.writerows([cell.replace(".", mark) for cell in row] for row in rows)
    with pytest.raises(relaynet.InputError, match=r"spreadsheet.*Run the same command again"):
        getattr(relaynet.load(path.parent), table)


def test_the_same_command_does_restore_the_tables(tmp_path):
    folder = shutil.copytree(STORED / "study-steer", tmp_path / "a")
    (folder / "results.csv").write_bytes("Größe;".encode("cp1252"))
    restored = study_in_process(folder / "study.toml", out=folder)
    assert restored.results["ber"].tolist() == [row["ber"] for row in restored.summary["results"]]


def test_a_temporary_folder_gets_its_plot_when_a_program_first_asks_for_the_folder(monkeypatch):
    drawn = []
    with studies_in_process(draw=True):
        monkeypatch.setattr("relaynet.display.plots.files.draw_study", drawn.append)
        study = relaynet.study(SMALL_STUDY)
    copied = pickle.loads(pickle.dumps(study))
    assert (study.summary["status"], len(study.trials["gap"]), drawn) == ("finished", 8, [])
    assert [study.folder, copied.folder] == drawn == [study.folder, copied.folder]


def test_a_result_that_an_earlier_release_pickled_still_has_its_folder():
    folder = STORED / "study-own-scheme"
    study = relaynet.Study.__new__(relaynet.Study)
    study.__setstate__({"folder": folder, "swept": [], "_temporary": None})
    assert (study.folder, study.summary["status"]) == (folder, "finished")
