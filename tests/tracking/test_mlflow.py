"""Real MLflow, on a finished sweep of seven runs."""

import contextlib
import json
import os
import shutil
import sqlite3

import mlflow
import pytest

from ccil_rllib import load_policy
from ccil_rllib.cli.sweep_ui import ui
from ccil_rllib.records.storage import Folder
from ccil_rllib.records.sweep_folder import Ledger
from ccil_rllib.records.sweep_status import SweepState
from ccil_rllib.tracking.publisher import Publisher
from tests.compatibility.support import unpack
from tests.sweeps.support import assert_mlflow_agrees, mlflow_runs


@pytest.fixture
def out(tmp_path):
    """Its MLflow store was made in another place."""
    return unpack("release_2", tmp_path) / "finished"


def publish(out, uri=None):
    ledger = Ledger.read(Folder.at(out))
    publisher = Publisher(SweepState(out, ledger, list(ledger.runs)), uri)
    publisher.close()
    return publisher.error


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def forget_runs(out):
    client, runs = mlflow_runs(out, name="van")
    for run in runs:
        client.delete_run(run.info.run_id)


@pytest.mark.parametrize("name", ["moved", "a b?c%20d#e"])
def test_a_moved_folder_keeps_its_old_and_new_artifacts_inside_itself(out, tmp_path, name):
    out = out.rename(tmp_path / name)
    before = set(tmp_path.iterdir())
    client, runs = mlflow_runs(out, name="van")
    client.delete_run(runs[0].info.run_id)
    assert publish(out) is None
    assert len(list(out.glob("mlartifacts/**/policy.npz"))) == 8
    assert set(tmp_path.iterdir()) == before
    for run in mlflow_runs(out, name="van")[1]:
        assert load_policy(client.download_artifacts(run.info.run_id, "policy.npz")).observation_size == 3
    assert_mlflow_agrees(out, name="van")


def test_a_run_that_mlflow_rejects_does_not_hold_up_the_others(out):
    forget_runs(out)
    for path in (out / "sweep.json", out / "runs/van-bc-seed0/run.json"):
        edit(path, lambda content: content.get("runs", {}).get("van-bc-seed0", content)["settings"].update({"a|b": 1}))
    assert "van-bc-seed0" in publish(out)
    unfinished = {run.info.run_name: run.info.status != "FINISHED" for run in mlflow_runs(out, name="van")[1]}
    assert (len(unfinished), [name for name in unfinished if unfinished[name]]) == (7, ["van-bc-seed0"])


def test_a_deleted_experiment_gives_up_its_name_and_stays_deleted(out):
    client, runs = mlflow_runs(out, name="van")
    client.delete_experiment(old := runs[0].info.experiment_id)
    assert publish(out) is None
    assert_mlflow_agrees(out, name="van")
    assert client.get_experiment(old).lifecycle_stage == "deleted"


def test_a_store_from_another_version_of_mlflow_is_kept_aside_and_built_again(out):
    with contextlib.closing(sqlite3.connect(out / "mlflow.db")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'another'")
    before = (out / "mlflow.db").read_bytes()
    assert publish(out) is None
    assert_mlflow_agrees(out, name="van")
    assert [path.read_bytes() for path in out.glob("mlflow.db.*.old")] == [before]


def test_each_cost_and_the_certificate_are_logged_whatever_the_costs_are_called(out):
    costs = {
        "wear [%]": {"cost": 2.0, "limit": 3.0, "verdict": "a"},
        "../b": {"cost": 5.0, "limit": None, "verdict": None},
    }
    edit(out / "runs/van-ccil-seed0/summary.json", lambda s: s.update(costs=costs, certified=True, resemblance=0.9))
    (out / "runs/van-ccil-seed0/certificate.json").write_text("{}")
    forget_runs(out)
    assert publish(out) is None
    client, runs = mlflow_runs(out, name="van")
    (run,) = [run for run in runs if run.info.run_name == "van-ccil-seed0"]
    metrics = {"cost/wear ___": 2, "limit/wear ___": 3, "cost/_/b": 5, "certified": 1, "resemblance": 0.9}
    assert run.data.metrics.items() >= metrics.items()
    assert run.data.tags["verdict/wear ___"] == "a"
    assert {file.path for file in client.list_artifacts(run.info.run_id)} >= {"policy.npz", "certificate.json"}


@pytest.mark.parametrize("uri", ["http://127.0.0.1:5000", "postgresql://127.0.0.1/mlflow"])
def test_the_viewer_rebuilds_the_store_of_a_folder_fetched_from_a_cluster(out, monkeypatch, uri):
    shutil.rmtree(out / "mlartifacts")
    (out / "mlflow.db").unlink()
    edit(out / "sweep.json", lambda ledger: ledger.update(tracking_uri=uri, storage="nowhere://bucket"))
    ledger, started = (out / "sweep.json").read_text(), []
    monkeypatch.setattr(os, "execv", lambda program, arguments: started.extend(arguments))
    ui(out, None)
    store = started[started.index("--backend-store-uri") + 1]
    assert len(mlflow.MlflowClient(store).search_runs(["1"])) == 7
    assert_mlflow_agrees(out, name="van")
    assert (out / "sweep.json").read_text() == ledger
