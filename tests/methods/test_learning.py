"""The methods learn what they should, on tasks that take seconds."""

import gymnasium
import numpy as np
import pytest

from ccil_rllib import Demonstrations, UserError, load_demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.problem.experts import record_demonstrations
from examples.delivery import make_env as make_van
from tests import toys
from tests.methods.support import BRIEF, delivery, trained
from tests.support import DELIVERY_LOG, TOYS, box, execute_notebook, random_policy


def outcome(name):
    """Return and cost as shares of the expert's, on the delivery task."""
    with trained(delivery(name, steps=20_000, keep_clone=False, evaluation_episodes=200)) as algorithm:
        result = algorithm.evaluate()
    return result["return"] / result["expert_return"], result["cost"] / result["expert_cost"]


def test_unconstrained_imitation_exceeds_the_experts_cost():
    earned, spent = outcome("GAIL")
    assert earned > 0.9
    assert spent > 1.05


@pytest.mark.parametrize("name", ["CCIL", "MALM", "CVAG"])
def test_constrained_imitation_keeps_to_the_experts_cost_and_still_imitates(name):
    earned, spent = outcome(name)
    assert earned > 0.85
    assert spent < 1.02


def answers(answer):
    """Demonstrations of the Signals toy that give `answer(light)`."""
    env, steps = toys.signals(), []
    for seed in range(30):
        observation, _ = env.reset(seed=seed)
        for _ in range(10):
            action = answer(env.unwrapped.light)
            following, reward, _, _, info = env.step(action)
            steps.append((gymnasium.spaces.flatten(env.observation_space, observation), action, info["cost"], reward))
            observation = following
    observations, actions, costs, rewards = map(np.array, zip(*steps, strict=True))
    return Demonstrations(observations, actions, costs, np.full(30, 10), rewards=rewards)


@pytest.mark.parametrize(
    ("answer", "expected"), [(lambda light: light + 1, 10), (lambda light: 2 - light, 0)], ids=["good", "bad"]
)
def test_from_scratch_a_good_expert_gives_a_good_policy_and_a_bad_one_a_bad_policy(answer, expected):
    settings = {
        "steps": 12_000,
        "batch_size": 400,
        "warm_start_updates": 0,
        "validation_share": 0,
        "cloning_weight": 0,
        "progress_weight": 0,
        "gamma": 0.5,
    }
    with trained(delivery("GAIL", 0, f"{TOYS}:signals", answers(answer), **settings)) as algorithm:
        assert algorithm.evaluate()["return"] == pytest.approx(expected, abs=1.5)  # chance gives 3.3


def test_bc_clones_discrete_actions_and_iq_learn_says_that_it_cannot():
    task = f"{TOYS}:signals", answers(lambda light: light + 1)
    with trained(delivery("BC", 0, *task, max_updates=200)) as algorithm:
        assert algorithm.evaluate()["return"] > 9.5
    with pytest.raises(UserError, match="IQ-Learn needs continuous actions"):
        delivery("IQLearn", 0, *task).build_algo()


def test_bc_keeps_the_policy_with_the_best_validation_loss():
    with trained(delivery("BC", num_demonstrations=1, max_updates=1000).imitation(recipe="paper")) as algorithm:
        kept = algorithm.networks.best_actor.cloning_loss(*algorithm.learner.cloning.validation_set).item()
        assert kept == pytest.approx(algorithm.latest["best_validation_loss"])
        assert kept < algorithm.latest["validation_loss"]  # 28 steps are soon overfitted


@pytest.mark.parametrize(
    "only", [{"cloning_penalty": 0, "critic_lr": 3e-3}, {"critic_lr": 1e-12}], ids=["Q", "cloning"]
)
def test_iq_learn_moves_towards_the_experts_actions_by_either_part_of_its_loss(only):
    count = np.tile(np.arange(10.0), 10)
    expert = Demonstrations(count, np.where(count < 5, 0.7, -0.7), np.ones(100), np.full(10, 10))
    settings = {"steps": 1200, "random_steps": 400, "updates_per_step": 0.5, "hidden_sizes": (32, 32)}
    with trained(delivery("IQLearn", 0, f"{TOYS}:counter", expert, **settings, **only)) as algorithm:
        actions = algorithm.trained_policy().act([[1], [8]], deterministic=True)
    assert actions.ravel() == pytest.approx([0.7, -0.7], abs=0.25)


@pytest.mark.slow
def test_the_notebook_goes_from_a_csv_to_an_exported_policy(tmp_path):
    assert "over the limit" in execute_notebook("own_task.ipynb", tmp_path)
    assert (tmp_path / "runs/own-task/policy.onnx").exists()


@pytest.mark.slow
def test_staying_alive_does_not_turn_a_bad_experts_imitator_into_a_good_policy():
    """-log D is positive, so it pays for not falling. The shipped expert earns over 3,000."""
    stumbling = record_demonstrations(random_policy(11, box(3)), EnvSource("Hopper"))
    with trained(delivery("GAIL", 100, "Hopper", stumbling, steps=150_000)) as algorithm:
        assert algorithm.evaluate()["return"] < 2 * stumbling.mean_return < 500


def test_a_constant_that_the_log_has_rounded_does_not_give_the_expert_away():
    def with_gravity():
        space = gymnasium.spaces.Box(0, 10, (4,), float)
        return gymnasium.wrappers.TransformObservation(make_van(), lambda o: np.r_[o, 9.81], space)

    log = load_demonstrations(DELIVERY_LOG)
    log = Demonstrations(np.c_[log.observations, np.full(1200, 9.8125)], log.actions, log.costs, log.lengths)
    settings = BRIEF["GAIL"] | {"warm_start_updates": 200, "validation_share": 0, "instance_noise": 0}
    with trained(delivery("GAIL", 0, with_gravity, log, **settings).imitation(skip_checks=True), 6) as algorithm:
        assert algorithm.latest["discriminator_accuracy"] < 0.9
