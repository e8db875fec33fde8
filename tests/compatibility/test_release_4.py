"""release_4.tar.xz was written by commit bb1df7a, with the `write.py` and `write_tuner.py` inside it, and
release_3_tuner.tar.xz by 5b7d160. Never write them again: give a new release its own."""

import importlib

import numpy as np
import pandas as pd
import pytest
from ray import tune

from ccil_rllib import BC, CCIL, config_for, load_policy
from ccil_rllib.migrations.old_names import MOVED
from ccil_rllib.reports.report import write_report
from tests.compatibility.support import assert_resumes, read, todays, unpack
from tests.support import ccil, command, evaluated
from tests.sweeps.support import assert_mlflow_agrees


@pytest.fixture
def stored(tmp_path, monkeypatch):
    unpack("release_4", tmp_path)
    for description in tmp_path.glob("*/run.json"):
        description.write_text(description.read_text().replace("/tmp/release_4", str(tmp_path)))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def flags_of(stored):
    expected = read(stored / "expected.json")
    return todays([*expected["flags"], *expected["quick_flags"]])


def assert_acts_as(policy, expected):
    state = policy.initial_state()
    for observation, mask, action in zip(expected["observations"], expected["masks"], expected["actions"], strict=True):
        found, state = policy.act(np.array(observation), True, state=state, action_mask=mask)
        assert found == pytest.approx(action, abs=1e-5)


def test_its_policies_give_the_same_actions_with_memory_and_with_masks(stored):
    policies = read(stored / "expected.json")["policies"]
    assert load_policy("memory").state_size and policies["masks"]["masks"][0] == [True, True, False]
    for folder, behaviour in policies.items():
        assert_acts_as(load_policy(folder), behaviour)


@pytest.mark.parametrize("run", ["finished", "memory", "masks"])
def test_its_runs_are_evaluated_on_their_own_terms(stored, run):
    before, result = read(stored / run / "summary.json"), evaluated(run, "--episodes=5", "--seed=0")
    assert result["expert_cost"] == before["expert_cost"]
    assert result["cost"] == pytest.approx(before["cost"], rel=1e-4)


def test_its_certificate_and_its_exported_file_still_hold(stored):
    assert command("verify", "certified", "certified.onnx", "--env=van.py")[0] == 0


def test_its_finished_run_gains_a_metric_and_is_not_trained(stored):
    before = {name: (stored / "finished" / name).read_bytes() for name in ("policy.npz", "checkpoint.npz", "curve.csv")}
    old = read(stored / "finished/summary.json")
    flags = [*flags_of(stored), "--steps=3000", "--metric=cost"]
    command("train", *flags, "--out=finished")
    new = read(stored / "finished/summary.json")
    assert {name: (stored / "finished" / name).read_bytes() for name in before} == before
    assert (new["recipe_version"], new["env_steps"], new["cost"]) == ("4", old["env_steps"], pytest.approx(old["cost"]))
    assert new["metric_cost"] == pytest.approx(old["cost"])


def test_its_cut_off_run_resumes(stored):
    flags = flags_of(stored)
    assert_resumes([stored / "cut_off"], lambda: command("train", *flags, "--steps=4000", "--out=cut_off"))


@pytest.mark.parametrize("name", ["CCIL", "BC", "own"])
def test_its_rllib_checkpoint_keeps_its_policy_and_trains_on(stored, name):
    expected = read(stored / "expected.json")["rllib"][name]
    kind = {"CCIL": CCIL, "BC": BC}.get(name) or config_for("barrier.py").algo_class.__base__
    algorithm = kind.from_checkpoint(str(stored / "rllib" / name))
    assert_acts_as(algorithm.trained_policy(), expected)
    assert algorithm.tracker.env_steps == expected["env_steps"]
    assert algorithm.train()["training_iteration"] > 6
    algorithm.stop()


@pytest.mark.parametrize("release", ["release_2", "release_3_tuner", "release_4"])
def test_the_rllib_checkpoint_in_a_users_tuner_opens(tmp_path, release):
    (checkpoint,) = unpack(release, tmp_path).glob("tuner/*/checkpoint_*")
    algorithm = CCIL.from_checkpoint(str(checkpoint))
    assert type(algorithm) is CCIL
    assert (algorithm.settings.max_kl, algorithm.iteration) == (0.003, 2)
    algorithm.stop()


@pytest.mark.slow
@pytest.mark.parametrize("release", ["release_3_tuner", "release_4"])
def test_a_users_tuner_goes_on_from_its_checkpoint(tmp_path, local_ray, release):
    (result,) = tune.Tuner.restore(str(unpack(release, tmp_path) / "tuner"), CCIL, resume_errored=True).fit()
    assert not result.error
    assert (result.metrics["training_iteration"], result.metrics["iterations_since_restore"]) == (4, 2)
    assert CCIL.from_checkpoint(result.checkpoint).settings.max_kl == 0.003


def test_every_old_module_name_leads_to_one_of_todays():
    for old, new in MOVED.items():
        assert importlib.import_module(f"ccil_rllib.{old}").__name__ == f"ccil_rllib.{new}"


def test_its_sweep_and_its_search_are_reported(stored):
    assert "2 of 6 runs finished" in write_report(stored / "sweep", stored / "sweep/report")
    assert "2 of 2 runs finished" in write_report(stored / "search", stored / "search/report")


@pytest.mark.slow
def test_its_half_done_sweep_keeps_its_rows(stored):
    out = stored / "sweep"
    before = pd.read_csv(out / "results.csv", index_col="run")
    assert_resumes(list(out.glob("runs/*-seed1")), lambda: ccil("sweep", "sweep.yaml", "--out", out, cwd=stored))
    rows = pd.read_csv(out / "results.csv", index_col="run", dtype={"recipe_version": str})
    assert len(rows) == 6
    pd.testing.assert_frame_equal(rows.loc[before.index, ["return", "cost"]], before[["return", "cost"]])
    assert_mlflow_agrees(out, name="van")


@pytest.mark.slow
def test_its_search_goes_on_from_its_suggestions(stored):
    before, file = pd.read_csv(stored / "search/search.csv"), stored / "search.yaml"
    file.write_text(file.read_text().replace("samples: 2", "samples: 3"))
    ccil("sweep", file, "--out=search", cwd=stored)
    after = pd.read_csv(stored / "search/search.csv")
    assert len(after) == 3 and set(before.limit_margin) < set(after.limit_margin)
