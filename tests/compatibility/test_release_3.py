"""release_3.tar.xz was written by commit 5b7d160, with the `write.py` inside it: a finished, a certified and a cut-off
run, a half-done sweep, RLlib checkpoints, and three iterations of each method under `paper`. Never write it again."""

import numpy as np
import pandas as pd
import pytest

import ccil_rllib
from ccil_rllib import MALM, UserError, load_policy
from ccil_rllib.errors import DataWarning
from tests.compatibility.support import assert_resumes, read, todays, unpack
from tests.support import ccil
from tests.sweeps.support import assert_mlflow_agrees


@pytest.fixture
def stored(tmp_path):
    return unpack("release_3", tmp_path)


def assert_acts_as(policy, expected, within=1e-5):
    found = policy.act(np.array(expected["observations"]), True)
    assert found == pytest.approx(np.array(expected["actions"]), abs=within)


def test_its_policies_give_the_same_actions(stored):
    policies = read(stored / "expected.json")["policies"]
    assert len(policies) == 8
    for folder, behaviour in policies.items():
        assert_acts_as(load_policy(stored / folder), behaviour)


@pytest.mark.parametrize("name", ["GAIL", "LGAIL", "CCIL", "MALM", "CVAG"])
def test_the_paper_recipe_takes_the_same_steps(stored, name):
    expected = read(stored / "expected.json")
    config = getattr(ccil_rllib, f"{name}Config")().environment(str(stored / "van.py"))
    config.imitation(demonstrations=stored / "van.csv", recipe="paper").training(**expected["paper_settings"])
    algorithm = config.build_algo()
    for row in expected["paper"][name]["curve"]:
        result = algorithm.train()
        assert {key: result[key] for key in row} == pytest.approx(row, rel=0.01, abs=0.002)
    assert_acts_as(algorithm.trained_policy(), expected["paper"][name], within=0.002)
    algorithm.stop()


def test_a_checkpoint_of_the_paper_recipe_goes_on_with_all_that_it_had_learned(stored):
    before, after = read(stored / "expected.json")["paper"]["MALM"]["curve"][1:]
    algorithm = MALM.from_checkpoint(str(stored / "rllib/paper"))
    assert algorithm.learner.rule.metrics()["lambda"] == pytest.approx([before["lambda"]])
    result = algorithm.train()
    assert (result["env_steps"], result["lambda"]) == pytest.approx((after["env_steps"], after["lambda"]), rel=0.1)


@pytest.mark.parametrize("name", ["CCIL", "MALM"])
def test_its_rllib_checkpoint_keeps_its_policy_and_says_that_it_restarts(stored, name):
    expected = read(stored / "expected.json")["rllib"][name]
    with pytest.warns(DataWarning, match="began under version 3"):
        algorithm = getattr(ccil_rllib, name).from_checkpoint(str(stored / "rllib" / name))
    assert_acts_as(algorithm.trained_policy(), expected)
    assert algorithm.tracker.env_steps == expected["env_steps"]
    assert algorithm.settings.hidden_sizes == (8, 8)


def test_training_starts_from_the_stored_weights_and_its_new_checkpoint_loses_nothing(stored):
    algorithm = MALM.from_checkpoint(str(stored / "rllib/MALM"))
    networks, seen = algorithm.networks, np.array([[1, 0.5, 0], [6, 0.3, 1]])
    before = networks.policy_of(networks.actor).act(seen, True)
    algorithm.train()  # the critics warm up first
    assert networks.policy_of(networks.actor).act(seen, True) == pytest.approx(before, abs=1e-5)
    assert "earlier recipe" in [candidate.origin for candidate in algorithm.selection.pool.ranked]
    again = MALM.from_checkpoint(algorithm.save_to_path(stored / "again"))
    assert (again.learner.batches, len(again.candidates())) == (1, len(algorithm.candidates()))


def test_weights_of_another_shape_are_refused_and_not_passed_over(stored):
    networks = MALM.from_checkpoint(str(stored / "rllib/paper")).networks
    with pytest.raises(UserError, match=r"does not fit.*actor\.log_std"):
        networks.set_state({name.replace("log_std", "noise"): values for name, values in networks.get_state().items()})


def test_its_cut_off_run_resumes(stored):
    arguments = *todays(read(stored / "expected.json")["flags"]), "--steps=4000", "--out=cut_off"
    assert_resumes([stored / "cut_off"], lambda: ccil("train", *arguments, cwd=stored, status=3))


@pytest.mark.slow
def test_its_finished_run_is_left_alone_unless_more_is_asked(stored):
    flags = todays(read(stored / "expected.json")["flags"])
    for more, cause in ((["--steps=3000"], "finished run (a larger"), (["--cost-limit=5"], "cost_limit was None")):
        assert cause in ccil("train", *flags, *more, "--out=finished", cwd=stored, status=2).stderr


@pytest.mark.slow
def test_its_certified_run_is_extended_and_stays_certified(stored):
    expected = read(stored / "expected.json")
    arguments = *todays(expected["flags"]), *expected["certified_flags"][:-1], "--steps=6000", "--out=certified"
    assert_resumes([stored / "certified"], lambda: ccil("train", *arguments, cwd=stored), steps=6000)
    ccil("verify", "certified", cwd=stored)


@pytest.mark.slow
def test_its_half_done_sweep_keeps_its_rows_and_names_each_runs_version(stored):
    out = stored / "sweep"
    before = pd.read_csv(out / "results.csv", index_col="run")
    assert_resumes(list(out.glob("runs/*-seed1")), lambda: ccil("sweep", "sweep.yaml", "--out", out, cwd=stored))
    rows = pd.read_csv(out / "results.csv", index_col="run", dtype={"recipe_version": str})
    pd.testing.assert_frame_equal(rows.loc[before.index, before.columns], before)
    assert [rows.recipe_version[f"van-ccil-seed{seed}"] for seed in range(3)] == ["3", "3→5", "5"]
    assert_mlflow_agrees(out, name="van")
