"""What a user meets who returns to a sweep and changes something."""

import contextlib
import json
import shutil
import socket
import sqlite3
import sys
import time

import pytest

from ccil_rllib.cli.sweep_ui import how_to_send
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.reports.results import read_results
from ccil_rllib.sweeps.tracking.store import Store
from tests.support import wait_for
from tests.sweeps.desk import SIMULATOR, Desk
from tests.sweeps.support import free_port


@pytest.fixture
def desk(tmp_path, monkeypatch, empty_store):
    monkeypatch.chdir(tmp_path)
    return Desk(tmp_path, empty_store(tmp_path / "team.db"))


def test_an_edited_data_file_is_refused_for_any_method_until_the_old_runs_are_gone(desk):
    desk.sweep()
    (desk.folder / "belt.py").write_text(SIMULATOR + "# only a comment\n")
    desk.prepare(seeds=[0, 1], apart=True)
    desk.set_gain(2)
    with pytest.raises(UserError, match=r"return was 2, and is now 4\. .* delete belt-ccil-seed0 from"):
        desk.prepare(methods=["gail"], apart=True)
    shutil.rmtree(desk.folder / "out/runs/belt-ccil-seed0")
    desk.sweep(methods=["gail"])
    assert list(desk.rows()) == [run.info.run_name for run in desk.tracked()] == ["belt-gail-seed0"]
    assert [path.parent.name for path in desk.folder.glob("out/tensorboard/*/events*")] == ["belt-gail-seed0"]


def test_a_data_file_that_is_edited_during_a_sweep_stops_its_later_trials(desk):
    desk.sweep()
    job = desk.prepare(seeds=[0, 1])
    desk.set_gain(2)
    with pytest.raises(UserError, match="not the one that the task's other runs have"):
        job.run(None, None)


def test_runs_without_a_fingerprint_get_one_with_a_note(desk):
    desk.sweep()
    (desk.folder / "out/runs/belt-ccil-seed0/fingerprint.json").unlink()
    with pytest.warns(DataWarning, match="no fingerprint"):
        desk.prepare()
    desk.set_gain(2)
    with pytest.raises(UserError, match="has changed"):
        desk.prepare()


def test_a_failed_extension_keeps_its_row_and_is_not_averaged_with_one_that_ended(desk):
    desk.sweep(seeds=[0, 1])
    before = desk.rows()["belt-ccil-seed1"]
    job = desk.sweep(seeds=[0, 1], steps=600, fates={1: "fails"})
    assert (desk.rows()["belt-ccil-seed1"], job.state.failures) == (before, {"belt-ccil-seed1": "the belt tore"})
    (run,) = [run for run in desk.tracked() if run.info.run_name == "belt-ccil-seed1"]
    assert (run.info.status, run.data.params["steps"], run.data.tags["error"]) == ("FINISHED", "200", "the belt tore")
    assert read_results(desk.folder / "out").labels == ["CCIL", "CCIL (not extended)"]
    desk.sweep(seeds=[0, 1], steps=600)
    assert read_results(desk.folder / "out").labels == ["CCIL"]


def test_an_old_result_stays_in_mlflow_until_the_new_one_is_whole(desk, monkeypatch):
    desk.sweep()
    before = desk.scores()
    with monkeypatch.context() as patch:
        patch.setattr(Store, "attach", lambda *_: 1 / 0)
        assert "1 of 1 runs could not be sent" in desk.sweep(steps=400).publisher.shortfall
    assert [run.data.metrics["r_pen"] for run in desk.tracked() if run.info.status == "FINISHED"] == before
    desk.sweep(steps=400)
    assert desk.scores() == [float(desk.rows()["belt-ccil-seed0"]["r_pen"])] != before


def test_a_report_leaves_out_a_deleted_run_at_once(desk):
    desk.sweep(seeds=[0, 1])
    shutil.rmtree(desk.folder / "out/runs/belt-ccil-seed1")
    assert read_results(desk.folder / "out").runs.status.tolist() == ["finished", "missing"]


def test_a_store_that_is_emptied_during_a_sweep_is_whole_at_its_end(desk):
    desk.sweep()
    job = desk.prepare(seeds=[0, 1])
    job._begin()
    wait_for(lambda: job.publisher.progress == (1, 1))
    with contextlib.closing(sqlite3.connect(desk.folder / "team.db")) as database, database:
        database.execute("DELETE FROM runs")
    job.publisher.close()
    assert (len(desk.scores()), job.publisher.shortfall) == (1, None)


def test_what_could_not_be_sent_is_counted_and_the_command_shows_no_password(desk, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["/bin/ccil", "ui", "a b"])
    desk.uri = f"http://me:hush@127.0.0.1:{free_port()}"
    shortfall = desk.sweep(seeds=[0, 1]).publisher.shortfall
    assert "2 of 2 runs could not be sent" in shortfall
    assert "hush" not in shortfall + how_to_send(desk.uri)
    assert how_to_send("http://127.0.0.1").endswith(": MLFLOW_TRACKING_URI=http://127.0.0.1 ccil ui 'a b'")


@pytest.mark.parametrize(("machine", "runs"), [("this", 1), ("another", 2)])
def test_a_folder_from_another_disk_is_the_same_sweep_and_one_from_another_machine_a_copy(
    desk, monkeypatch, machine, runs
):
    desk.sweep()
    shutil.copytree(desk.folder / "out", desk.folder / "new")
    shutil.rmtree(desk.folder / "out")
    if machine == "another":
        monkeypatch.setattr(socket, "gethostname", lambda: "another")
    desk.sweep("new")
    assert len(desk.scores()) == 1
    desk.sweep("new", steps=400)
    assert len(desk.scores()) == runs


def test_a_copy_goes_on_from_the_originals_storage_and_leaves_it_as_it_was(desk):
    desk.storage = str(desk.folder / "storage")
    desk.sweep()
    shutil.copytree(desk.folder / "out", desk.folder / "copy")
    before = {path: path.read_bytes() for path in desk.folder.glob("storage/belt/**/*.*")}
    desk.sweep("copy", steps=400)
    assert {path: path.read_bytes() for path in desk.folder.glob("storage/belt/**/*.*")} == before
    first, second = ((desk.folder / out / "runs/belt-ccil-seed0/curve.csv").read_text() for out in ("out", "copy"))
    assert second.startswith(first) and second != first


def test_of_an_earlier_releases_sweep_only_the_original_replaces_its_runs(desk):
    desk.sweep(seeds=[0, 1])
    ledger = json.loads((desk.folder / "out/sweep.json").read_text())
    old = {key: ledger[key] for key in ("name", "id", "storage", "tracking_uri", "runs")}
    (desk.folder / "out/sweep.json").write_text(json.dumps(old | {"version": 1, "failures": {}}))
    with contextlib.closing(sqlite3.connect(desk.folder / "team.db")) as database, database:
        database.execute("DELETE FROM tags WHERE key IN ('sweep_folder', 'attempt', 'result')")
    time.sleep(0.05)  # files' times are coarser than the clock
    shutil.copytree(desk.folder / "out", desk.folder / "copy")
    before = desk.scores()
    desk.sweep("copy", seeds=[0, 1])
    assert desk.scores() == before
    desk.sweep("copy", seeds=[0, 1], steps=400)
    assert desk.scores()[:2] == before
    desk.sweep(seeds=[0, 1], steps=600)
    assert desk.scores() == sorted(float(row["r_pen"]) for out in ("out", "copy") for row in desk.rows(out).values())
