"""Real MLflow, on a finished sweep of seven runs."""

import contextlib
import itertools
import json
import re
import shutil
import sqlite3
import subprocess

import mlflow
import pytest
import requests

from ccil_rllib import load_policy
from ccil_rllib.cli.sweep_ui import ui
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.folder.sweep_folder import Ledger
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.sweeps.tracking import viewer
from ccil_rllib.sweeps.tracking.local_store import local_uri, set_aside_if_foreign
from ccil_rllib.sweeps.tracking.publisher import Publisher
from tests.compatibility.support import unpack
from tests.support import CCIL
from tests.sweeps.support import assert_mlflow_agrees, free_port, in_background, mlflow_runs


@pytest.fixture
def out(tmp_path, monkeypatch):
    """Its MLflow store was made in another place."""
    monkeypatch.chdir(tmp_path)  # any other store keeps its artifacts under the current folder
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


def test_a_run_that_mlflow_rejects_does_not_hold_up_the_others(out, tmp_path, empty_store):
    uri = empty_store(tmp_path / "team.db")
    for path in (out / "sweep.json", out / "runs/van-bc-seed0/run.json"):
        edit(path, lambda content: content.get("runs", {}).get("van-bc-seed0", content)["settings"].update({"a|b": 1}))
    assert "van-bc-seed0" in publish(out, uri)
    unfinished = {run.info.run_name: run.info.status != "FINISHED" for run in mlflow_runs(out, uri, "van")[1]}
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
    edit(out / "runs/van-ccil-seed0/summary.json", lambda s: s.update(policy_origin="clone"))
    (out / "runs/van-ccil-seed0/certificate.json").write_text("{}")
    forget_runs(out)
    assert publish(out) is None
    client, runs = mlflow_runs(out, name="van")
    (run,) = [run for run in runs if run.info.run_name == "van-ccil-seed0"]
    metrics = {"cost/wear ___": 2, "limit/wear ___": 3, "cost/_/b": 5, "certified": 1, "resemblance": 0.9}
    assert run.data.metrics.items() >= metrics.items()
    assert run.data.tags.items() >= {"verdict/wear ___": "a", "policy_origin": "clone"}.items()
    assert {file.path for file in client.list_artifacts(run.info.run_id)} >= {"policy.npz", "certificate.json"}


@pytest.mark.parametrize("uri", ["http://127.0.0.1:5000", "postgresql://127.0.0.1/mlflow"])
def test_the_viewer_rebuilds_the_store_of_a_folder_fetched_from_a_cluster(out, monkeypatch, uri):
    shutil.rmtree(out / "mlartifacts")
    (out / "mlflow.db").unlink()
    edit(out / "sweep.json", lambda ledger: ledger.update(tracking_uri=uri, storage="nowhere://bucket"))
    ledger, started = (out / "sweep.json").read_text(), []
    monkeypatch.setattr(viewer, "serve", lambda folder, listener: started.append(local_uri(folder)))
    ui(out, None)
    (store,) = started
    assert len(mlflow.MlflowClient(store).search_runs(["1"])) == 7
    assert_mlflow_agrees(out, name="van")
    assert (out / "sweep.json").read_text() == ledger


def test_the_folders_own_store_holds_what_mlflows_client_would_write(out, tmp_path):
    forget_runs(out)
    path = out / "runs/van-ccil-seed0/curve.csv"
    path.write_text("env_steps,train_seconds,a[0],b,cost\n100,0.5,nan,inf,1\n200,1.5,-inf,nan,2\n")
    other = f"sqlite:///{shutil.copy(out / 'mlflow.db', tmp_path / 'other.db')}"

    def content(uri):
        assert publish(out, uri) is None
        client, runs = mlflow_runs(out, uri, "van")
        (run,) = [run for run in runs if run.info.run_name == "van-ccil-seed0"]
        histories = {key: client.get_metric_history(run.info.run_id, key) for key in sorted(run.data.metrics)}
        points = [(p.key, p.step, p.value, p.timestamp - run.info.start_time) for h in histories.values() for p in h]
        tags = {key: value for key, value in run.data.tags.items() if key != "sweep_folder"}
        files = [file.path for file in client.list_artifacts(run.info.run_id)]
        return run.info.status, run.data.params, tags, repr([points, sorted(run.data.metrics.items())]), files

    assert content(None) == content(other)


def test_a_damaged_store_is_kept_aside(tmp_path):
    (tmp_path / "mlflow.db").write_text("no database" * 100)
    set_aside_if_foreign(tmp_path)
    assert [path.suffix for path in tmp_path.iterdir()] == [".old"]


@pytest.mark.parametrize(("release", "folder"), [("release_2", "unfinished"), ("release_3", "sweep")])
def test_an_earlier_releases_runs_are_kept_and_gain_their_recipe_version(tmp_path, release, folder):
    out = unpack(release, tmp_path) / folder
    name = json.loads((out / "sweep.json").read_text())["name"]
    before = {run.info.run_id for run in mlflow_runs(out, name=name)[1]}
    assert publish(out) is None
    runs = mlflow_runs(out, name=name)[1]
    assert before <= {run.info.run_id for run in runs} and len({run.info.run_name for run in runs}) == len(runs)
    versions = {run.info.run_name: run.data.params.get("recipe_version") for run in runs}
    assert (versions["van-ccil-seed0"], versions["van-bc-seed0"]) == (release[-1], "1")


def test_the_viewer_links_to_the_methods_by_r_pen_to_the_runs_and_to_the_live_page(out):
    for seed in range(1, 104):  # more than MLflow's page would load
        shutil.copytree(out / "runs/van-bc-seed0", out / f"runs/van-bc-seed{seed}")
        edit(out / "sweep.json", lambda c, n=seed: c["runs"].update({f"van-bc-seed{n}": c["runs"]["van-bc-seed0"]}))
    with in_background([*CCIL, "ui", str(out), f"--port={free_port()}"], stdout=subprocess.PIPE, text=True) as server:
        lines = itertools.takewhile(lambda line: "Ctrl-C" not in line, server.stdout)
        methods, runs, live = re.findall(r"http://\S+", "".join(lines))
        assert "van-ccil-seed0" in requests.get(live).text
        assert requests.get(live, headers={"Host": "example.org"}).status_code == 403
        api, query = live.replace("live", "ajax-api/2.0/mlflow"), {"experiment_ids": ["1"], "max_results": 100}
        assert len(requests.post(f"{api}/runs/search", json=query).json()["runs"]) == 110

    def view(link):
        experiment, key = re.search(r"/#/experiments/(\d+)/runs\?viewStateShareKey=([^&]+)", link).groups()
        tags = mlflow_runs(out, name="van")[0].get_experiment(experiment).tags
        return json.loads(tags[f"mlflow.sharedViewState.{key}"])

    assert "compareRunsMode=CHART" in methods and view(methods)["compareRunCharts"][0]["metricKey"] == "r_pen"
    assert [key["groupByData"] for key in view(methods)["groupBy"]["groupByKeys"]] == ["method", "kind"]
    assert (view(runs)["orderByKey"], view(runs)["orderByAsc"]) == ("metrics.`r_pen`", False)
    assert {"params.`env`", "params.`method`", "metrics.`cost`"} <= set(view(runs)["selectedColumns"])
