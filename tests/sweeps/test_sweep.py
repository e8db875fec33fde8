"""One sweep on real Tune and MLflow, with a run that fails, one whose process dies, and one with two costs."""

import json
import shutil

import pytest

from ccil_rllib import load_policy
from ccil_rllib.files import exclusive
from tests.support import DELIVERY, DELIVERY_LOG, TOYS, ccil, execute_notebook
from tests.sweeps import cart
from tests.sweeps.support import BRIEF, assert_mlflow_agrees, curves, mlflow_runs, results, write_sweep

FAILS, DIES = f"{TOYS}:raises", f"{cart.__file__}:dies_once"


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "log.csv").write_text("episode,obs_0,action_0,cost\n" + "".join(f"0,{t},0.5,1\n" for t in range(10)))
    (folder / "fuse").touch()
    own = {DELIVERY: {"demos": DELIVERY_LOG}, cart.__file__: cart.write_inputs(folder)}
    keys = {"envs": [FAILS, DIES, DELIVERY, cart.__file__], "demos": "log.csv", "skip_checks": True, "per_env": own}
    arguments = write_sweep(folder, methods=["bc", "ccil"], per_method={"bc": {"max_updates": 100}}, **keys)
    return folder, ccil(*arguments, status=1, env={"CCIL_TEST_FUSE": str(folder / "fuse")}, cwd=folder)


def test_a_failing_run_shows_its_cause_and_does_not_stop_the_rest(sweep):
    folder, result = sweep
    rows = results(folder / "out")
    assert rows.status.tolist() == ["finished", "failed"] + ["finished"] * 6
    assert "the gearbox broke" in rows.error.iloc[1]
    assert "the gearbox broke" in result.stdout
    assert "Ray dashboard: http://127.0.0.1:" in result.stdout
    assert "ray get-auth-token" in result.stdout


def test_a_trial_whose_process_dies_carries_on(sweep):
    assert not (sweep[0] / "fuse").exists()
    assert results(sweep[0] / "out").query("env == 'cart:dies_once'").env_steps.tolist() == [0, 2000]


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


def test_the_results_and_mlflow_show_each_cost_of_an_environment_that_opens_a_relative_path(sweep):
    row = results(sweep[0] / "out").loc["cart-ccil-seed0"]
    assert (row["limit/power"], row["limit/Wear"]) == pytest.approx((100, 0.02))
    assert (row["cost/power"], row["cost/Wear"]) == pytest.approx((10 * row["return"], 0.002 * row["return"]))
    (run,) = [run for run in mlflow_runs(sweep[0] / "out")[1] if run.info.run_name == row.name]
    assert run.data.metrics["cost/Wear"] == pytest.approx(row["cost/Wear"])
    assert (run.data.tags["verdict/Wear"], "train/cost/Wear" in run.data.metrics) == (row["verdict/Wear"], True)


def test_each_run_keeps_one_checkpoint_and_a_tensorboard_log(sweep):
    out = sweep[0] / "out"
    assert len(list(out.rglob("*checkpoint*"))) == len(list(out.glob("tensorboard/*/events.*"))) == 8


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


@pytest.mark.slow
def test_more_steps_extend_finished_runs_and_a_run_that_no_policy_passed_gives_status_3(tmp_path):
    keys = {"envs": [cart.__file__], **cart.write_inputs(tmp_path), "certify": True}
    keys["max_episode_cost"] = {"power": 200, "Wear": 0.04}
    keys["variants"] = {"easy": {"cost_limit": {"power": 180, "Wear": 0.036}}, "hard": {"cost_limit": {"power": 1}}}
    out, storage, before = tmp_path / "out", ["--storage", tmp_path / "storage"], {}
    for steps in (2000, 4000):
        printed = ccil(*write_sweep(tmp_path, steps=steps, **keys), *storage, status=3, cwd=tmp_path).stdout
        assert "2 to do" in printed and "No policy passed its test in: cart-ccil-hard-seed0\n" in printed
        assert results(out).certified.tolist() == [True, False]
        assert [path.parent.name for path in out.glob("runs/*/certificate.json")] == ["cart-ccil-easy-seed0"]
        assert results(out).env_steps["cart-ccil-hard-seed0"] == pytest.approx(steps, rel=0.25)
        assert all(curves(out)[name].startswith(text) for name, text in before.items())
        assert {run.data.params["steps"] for run in mlflow_runs(out)[1]} == {str(steps)}
        assert_mlflow_agrees(out)
        before = curves(out)


@pytest.mark.slow
def test_a_tasks_best_policy_is_certified_once(tmp_path):
    keys = {"envs": [cart.__file__], **cart.write_inputs(tmp_path), "methods": ["bc"], "seeds": [0, 1]}
    keys |= {
        "cost_limit": {"power": 180, "Wear": 0.036},
        "certify_best": True,
        "settings": {"max_updates": 100},
    }
    assert "max-episode-cost" in ccil(*write_sweep(tmp_path, **keys), status=2, cwd=tmp_path).stderr.replace("_", "-")
    arguments = write_sweep(tmp_path, max_episode_cost={"power": 200, "Wear": 0.04}, **keys)
    for _ in range(2):
        assert "is certified" in ccil(*arguments, cwd=tmp_path).stdout
    assert len(json.loads((tmp_path / "out/certified/cart/attempts.json").read_text())["attempts"]) == 1
    ccil("verify", tmp_path / "out/certified/cart", cwd=tmp_path)


def test_the_report_shows_the_failure_and_the_undefined_scores(sweep):
    printed = ccil("report", sweep[0] / "out").stdout
    assert "7 of 8 runs finished, 1 failed" in printed
    assert "undefined" in printed
    assert "the gearbox broke" in (sweep[0] / "out/report/index.html").read_text()


def test_the_comparison_notebook_reads_the_sweep_from_mlflow(sweep, tmp_path, monkeypatch):
    monkeypatch.setenv("CCIL_SWEEP", str(sweep[0] / "out"))
    shown = execute_notebook("compare_runs.ipynb", tmp_path)
    assert f"{results(sweep[0] / 'out').r_pen['delivery-ccil-seed0']:.3f}" in shown
    assert "<Figure" in shown
