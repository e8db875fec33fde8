"""One sweep on real Tune and MLflow, with a run that fails and a run whose process dies."""

import json
import shutil

import pytest

from ccil_rllib import load_policy
from ccil_rllib.files import exclusive
from tests.support import DELIVERY, DELIVERY_LOG, TOYS, ccil, execute_notebook
from tests.sweeps.support import BRIEF, assert_mlflow_agrees, mlflow_runs, results, write_sweep

FAILS, DIES = f"{TOYS}:raises", f"{TOYS}:dies_once"


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "log.csv").write_text("episode,obs_0,action_0,cost\n" + "".join(f"0,{t},0.5,1\n" for t in range(10)))
    (folder / "fuse").touch()
    keys = {"envs": [FAILS, DIES, DELIVERY], "demos": "log.csv", "per_env": {DELIVERY: {"demos": DELIVERY_LOG}}}
    arguments = write_sweep(folder, methods=["bc", "ccil"], per_method={"bc": {"max_updates": 100}}, **keys)
    return folder, ccil(*arguments, status=1, env={"CCIL_TEST_FUSE": str(folder / "fuse")})


def test_a_failing_run_shows_its_cause_and_does_not_stop_the_rest(sweep):
    folder, result = sweep
    rows = results(folder / "out")
    assert rows.status.tolist() == ["finished", "failed"] + ["finished"] * 4
    assert "the gearbox broke" in rows.error.iloc[1]
    assert "the gearbox broke" in result.stdout
    assert "Ray dashboard: http://127.0.0.1:" in result.stdout
    assert "ray get-auth-token" in result.stdout


def test_a_trial_whose_process_dies_carries_on(sweep):
    assert not (sweep[0] / "fuse").exists()
    assert results(sweep[0] / "out").query("env == 'toys:dies_once'").env_steps.tolist() == [0, 2000]


def test_mlflow_has_one_truthful_run_for_each_row(sweep):
    assert_mlflow_agrees(sweep[0] / "out")


def test_an_mlflow_run_has_its_settings_curves_final_metrics_and_policy(sweep, tmp_path):
    out = sweep[0] / "out"
    client, runs = mlflow_runs(out)
    (run,) = [run for run in runs if run.info.run_name == "delivery-ccil-seed0"]
    summary = json.loads((out / "runs/delivery-ccil-seed0/summary.json").read_text())
    assert (run.data.params["batch_size"], run.data.params["demonstrations"]) == ("400", summary["demonstrations"])
    for name in (
        "env_steps",
        "return",
        "expert_return",
        "expert_cost",
        "r_pen",
        "r_rec",
        "cost_violation",
        "cost_rate",
    ):
        assert run.data.metrics[name] == summary[name] == pytest.approx(results(out).loc[run.info.run_name, name])
    for name in ("return", "cost", "limit", "cost_rate", "lambda", "kl", "discriminator_accuracy", "r_pen"):
        assert len(client.get_metric_history(run.info.run_id, f"train/{name}")) == 5
    assert load_policy(client.download_artifacts(run.info.run_id, "policy.npz", str(tmp_path))).observation_size == 3


def test_each_run_keeps_one_checkpoint_and_a_tensorboard_log(sweep):
    out = sweep[0] / "out"
    assert len(list(out.rglob("*checkpoint*"))) == len(list(out.glob("tensorboard/*/events.*"))) == 6


def test_a_changed_setting_is_refused_with_the_difference(sweep):
    before = (sweep[0] / "out/results.csv").read_bytes()
    error = ccil(*write_sweep(sweep[0], settings=BRIEF | {"batch_size": 800}), status=2).stderr
    assert "batch_size was 400, and is now 800" in error
    assert (sweep[0] / "out/results.csv").read_bytes() == before


def test_a_second_driver_is_refused(sweep):
    with exclusive(sweep[0] / "out"):
        assert "Another ccil command" in ccil(*write_sweep(sweep[0]), status=2).stderr


@pytest.mark.slow
def test_adding_a_seed_runs_only_that_seed(sweep, tmp_path):
    out = shutil.copytree(sweep[0] / "out", tmp_path / "out")
    before = results(out)
    assert "2 runs, 1 to do" in ccil(*write_sweep(tmp_path, seeds=[0, 1])).stdout
    assert results(out).drop("delivery-ccil-seed1").equals(before)
    assert_mlflow_agrees(out)


def test_the_report_shows_the_failure_and_the_undefined_scores(sweep):
    printed = ccil("report", sweep[0] / "out").stdout
    assert "5 of 6 runs finished, 1 failed" in printed
    assert "undefined" in printed
    assert "the gearbox broke" in (sweep[0] / "out/report/index.html").read_text()


def test_the_comparison_notebook_reads_the_sweep_from_mlflow(sweep, tmp_path, monkeypatch):
    monkeypatch.setenv("CCIL_SWEEP", str(sweep[0] / "out"))
    shown = execute_notebook("compare_runs.ipynb", tmp_path)
    assert f"{results(sweep[0] / 'out').r_pen['delivery-ccil-seed0']:.3f}" in shown
    assert "<Figure" in shown
