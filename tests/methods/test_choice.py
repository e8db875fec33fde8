"""Which policy a whole run of the `fast` recipe returns, and when it ends."""

import gymnasium
import numpy as np
import pytest
from ray.rllib.core.rl_module.rl_module import RLModule

from ccil_rllib import Demonstrations, certify, load_demonstrations
from ccil_rllib.settings.plan import plan
from tests.methods.support import BRIEF, delivery, learned, trained
from tests.support import DELIVERY_LOG

ROWS = load_demonstrations(DELIVERY_LOG).observations


class Creep(gymnasium.Env):
    """Twenty chances to take a step forward. It observes how far it has come."""

    observation_space, action_space = gymnasium.spaces.Box(0, 20, (1,), float), gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        self.place = self.time = 0
        return np.zeros(1), {}

    def step(self, action):
        self.place, self.time = self.place + action, self.time + 1
        return np.array([float(self.place)]), 0.0, False, self.time == 20, {"cost": float(action)}


def weights(policy):
    return [values.tolist() for values in (*policy.weights, *policy.biases, policy.log_std)]


def test_a_run_too_short_for_evidence_returns_the_very_clone_that_bc_makes(tmp_path):
    with (
        trained(delivery("BC", 3, max_updates=100)) as bc,
        trained(delivery("CCIL", 3, **BRIEF["CCIL"] | {"steps": 800, "warm_start_updates": 100})) as ccil,
    ):
        assert weights(ccil.trained_policy()) == weights(bc.trained_policy())
        assert ccil.origin_of(ccil.trained_policy()) == "clone"
        module = RLModule.from_checkpoint(ccil.get_module().save_to_path(tmp_path))
        assert weights(module.policy()) == weights(bc.trained_policy())


def test_without_validation_the_last_snapshot_is_returned_and_no_step_goes_to_choosing():
    with trained(delivery("CCIL", **BRIEF["CCIL"] | {"steps": 1200, "validation_share": 0})) as algorithm:
        assert algorithm.origin_of(algorithm.trained_policy()) == "trained"
        assert (algorithm.tracker.env_steps, algorithm.tracker.other_steps) == (1200, 0)


def test_a_run_whose_clone_is_already_right_stops_at_once_unless_it_was_given_steps():
    settings = {"cost_limit": 20, "progress_updates": 1}
    with trained(delivery("CCIL", **settings), 1) as algorithm:
        assert algorithm.progress == 1 and "kl" not in algorithm.latest
        with trained(delivery("CCIL", **settings, steps=50_000), 0) as longer:
            longer.load_snapshot(algorithm.snapshot())
            assert longer.progress < 0.2
        algorithm.aim_at({"cost": 5})
        assert algorithm.progress < 0.2


@pytest.mark.parametrize("certifies", [False, True])
@pytest.mark.parametrize(("given", "taken"), [({}, 6000), ({"steps": 3000}, 3000)], ids=["planned", "given"])
def test_a_run_that_stays_over_its_limit_takes_twice_its_plan_but_only_the_steps_that_it_was_given(
    monkeypatch, certifies, given, taken
):
    monkeypatch.setattr("ccil_rllib.settings.recipes.plan", lambda *arguments: plan(*arguments) | {"steps": 3000})
    settings = {key: value for key, value in BRIEF["CCIL"].items() if key != "steps"} | given
    with trained(delivery("CCIL", **settings, max_kl=1e-9, max_episode_cost=200), 0 if certifies else None) as run:
        assert not (certifies and certify(run).certified)
        assert run.tracker.env_steps == pytest.approx(taken, rel=0.2)


def test_a_run_that_may_not_keep_the_clone_takes_its_steps_and_its_finalists_play_the_same_episodes():
    with trained(delivery("CCIL", **BRIEF["CCIL"], cost_limit=20, keep_clone=False)) as algorithm:
        ranked = algorithm.selection.pool.ranked
    assert {each.origin for each in ranked} == {"trained"}
    assert 8000 <= algorithm.tracker.env_steps <= 8100
    assert 0.07 * 8000 < algorithm.tracker.other_steps <= 0.11 * 8000
    assert all(len(each.rows) > each.played for each in ranked), "training's own episodes count"
    first, second = [each.rows[-each.played :, 1] for each in sorted(ranked, key=lambda each: -each.played)[:2]]
    assert np.corrcoef(first[: len(second)], second)[0, 1] > 0.9


@pytest.mark.parametrize("max_kl", [1e-9, 1e-5])
def test_no_iteration_moves_the_policy_further_than_max_kl(max_kl):
    with trained(delivery("CCIL", **BRIEF["CCIL"], max_kl=max_kl, backtracks=20), 2) as algorithm:
        before = algorithm.networks.policy_of(algorithm.networks.actor).act(ROWS, True)
        algorithm.train()
        change = algorithm.networks.policy_of(algorithm.networks.actor).act(ROWS, True) - before
    deviation = 0.35 * load_demonstrations(DELIVERY_LOG).actions.std()
    assert 0 < np.square(change / deviation).mean() / 2 < 3 * max_kl


def test_the_sampled_form_is_deployed_only_where_the_likeliest_action_does_not_do_the_job():
    for share, deterministic in ((0.35, False), (0.9, True)):
        moves = (np.random.default_rng(0).random(600) < share).reshape(30, 20)
        log = Demonstrations(np.c_[(moves.cumsum(1) - moves).ravel()], moves.ravel(), moves.ravel(), np.full(30, 20))
        with trained(delivery("BC", 0, Creep, log, max_updates=200).imitation(skip_checks=True)) as algorithm:
            assert (algorithm.trained_policy().deterministic, algorithm.tracker.env_steps) == (deterministic, 0)


@pytest.mark.parametrize("copies", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_a_seed_gives_the_same_policy_with_any_number_of_workers(copies, local_ray):
    config = delivery("CCIL", **BRIEF["CCIL"] | {"steps": 4000, "total_envs": copies, "restart_chance": 0.02})
    with trained(config) as alone, trained(config.copy().env_runners(num_env_runners=2)) as shared:
        assert learned(alone) == learned(shared)
        evidence = ([each.rows.tolist() for each in run.selection.pool.ranked] for run in (alone, shared))
        assert next(evidence) == next(evidence)
        assert alone.evaluate() == shared.evaluate()


@pytest.mark.parametrize(("form", "deterministic"), [(None, False), ("deterministic", True)])
def test_a_trained_policy_is_deployed_with_its_dither_unless_a_form_was_asked_for(form, deterministic):
    settings = BRIEF["CCIL"] | {"steps": 1200, "validation_share": 0, "dither": 0.5, "certify_form": form}
    with trained(delivery("CCIL", **settings)) as algorithm:
        policy = algorithm.trained_policy()
    assert policy.deterministic == deterministic
    logged = load_demonstrations(DELIVERY_LOG).actions
    actions = policy.act(ROWS[logged.argsort(axis=0)[len(logged) // 2]].repeat(4000, 0), rng=np.random.default_rng(0))
    assert actions.std() == pytest.approx(0 if deterministic else 0.5 * logged.std(), rel=0.1, abs=1e-6)
