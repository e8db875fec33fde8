"""release_2.tar.xz was written by commit c35ab64, with the `write.py` inside it, on users' own environments: a run, a
finished and an unfinished sweep of all methods, RLlib checkpoints and a user's Tuner. Never write it again."""

import json

import numpy as np
import pandas as pd
import pytest
from ray import tune

import ccil_rllib
from ccil_rllib import CCIL, load_demonstrations, load_policy
from ccil_rllib.reports.report import write_report
from ccil_rllib.settings.recipes import METHODS
from ccil_rllib.sweeps.planned_runs import Plan
from ccil_rllib.sweeps.sweep import Sweep
from tests.compatibility.support import assert_resumes, read, unpack
from tests.support import ccil
from tests.sweeps.support import assert_mlflow_agrees


@pytest.fixture
def stored(tmp_path):
    return unpack("release_2", tmp_path)


def assert_acts_as(policy, expected):
    assert policy.act(np.array(expected["observations"]), True) == pytest.approx(
        np.array(expected["actions"]), abs=1e-5
    )


def test_its_demonstrations_and_policies_give_the_same_values(stored):
    expected = read(stored / "expected.json")
    assert {name: load_demonstrations(stored / name).digest for name in expected["digests"]} == expected["digests"]
    assert len(expected["policies"]) == len(METHODS) + 1
    for folder, behaviour in expected["policies"].items():
        assert_acts_as(load_policy(stored / folder), behaviour)


def test_its_run_is_evaluated_and_exported(stored):
    description = stored / "run/run.json"
    description.write_text(description.read_text().replace("/tmp/release_2", str(stored)))
    result = json.loads(ccil("evaluate", stored / "run", "--episodes=5", "--json").stdout)
    assert (result["episodes"], result["expert_cost"]) == (5, pd.read_csv(stored / "lights.csv").cost.sum() / 8)
    load_policy(stored / "run").export_onnx(stored / "policy.onnx")


@pytest.mark.slow
def test_its_run_takes_more_steps(stored):
    ccil("train", *read(stored / "expected.json")["flags"], "--steps=1200", "--out=run", cwd=stored, status=3)
    steps = pd.read_csv(stored / "run/curve.csv").env_steps  # from 800 on, validations add to them
    assert steps[:8].tolist() == list(range(100, 801, 100)) and steps.is_monotonic_increasing
    assert 1200 <= steps.iloc[-1] < 1300


def test_its_finished_sweep_has_nothing_to_do_and_is_reported(stored):
    out = stored / "finished"
    plan = Plan(stored / "finished.yaml", out=out)
    before, sweep = pd.read_csv(out / "results.csv"), Sweep(plan, plan.specs(False))
    assert not sweep.state.unfinished
    assert "7 of 7 runs finished" in write_report(out, out / "report")
    sweep.run(None, None)
    pd.testing.assert_frame_equal(pd.read_csv(out / "results.csv")[before.columns], before)
    assert_mlflow_agrees(out, name="van")


@pytest.mark.slow
def test_its_unfinished_sweep_resumes_and_keeps_its_rows(stored):
    out = stored / "unfinished"
    before, runs = pd.read_csv(out / "results.csv", index_col="run"), list(out.glob("runs/*-seed1"))
    assert len(runs) == len(METHODS)
    assert_resumes(runs, lambda: ccil("sweep", "unfinished.yaml", "--out", out, cwd=stored))
    rows = pd.read_csv(out / "results.csv", index_col="run")
    pd.testing.assert_frame_equal(rows.loc[before.index, before.columns], before)
    assert_mlflow_agrees(out, name="van")


@pytest.mark.parametrize("name", ["BC", "IQLearn", "CCIL", "CVAG"])
def test_its_rllib_checkpoint_keeps_its_policy_and_trains_on(stored, name):
    expected = read(stored / "expected.json")["rllib"][name]
    algorithm = getattr(ccil_rllib, name).from_checkpoint(str(stored / "rllib" / name))
    assert_acts_as(algorithm.trained_policy(), expected)
    if name in ("BC", "IQLearn"):
        todays = {"actor_lr": 1e-3} if name == "IQLearn" else {}  # a default that the run did not give
        assert algorithm.settings.model_dump(mode="json").items() >= (expected["settings"] | todays).items()
    assert algorithm.tracker.env_steps == expected["env_steps"]
    if name != "CVAG":  # it would only repeat CCIL's slow start
        assert algorithm.train()["env_steps"] >= expected["env_steps"] * 3 / 2
    algorithm.stop()


@pytest.mark.slow
def test_a_users_tuner_goes_on_from_its_checkpoint(stored, local_ray):
    (result,) = tune.Tuner.restore(str(stored / "tuner"), CCIL, resume_errored=True).fit()
    assert not result.error
    assert result.metrics_dataframe.env_steps.tolist() == [100, 200, 340, 440]  # with a validation
    assert result.metrics["iterations_since_restore"] == 2
    assert CCIL.from_checkpoint(result.checkpoint).settings.max_kl == 0.003
