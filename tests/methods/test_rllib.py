"""The methods as RLlib algorithms, on real Ray."""

import copy
import dataclasses

import gymnasium
import numpy as np
import pytest
import ray
import torch
from ray import tune
from ray.rllib.algorithms.algorithm import Algorithm

from ccil_rllib import CCIL, CCILConfig, TrainingError, load_demonstrations
from ccil_rllib.play.rollout import flat
from examples.delivery import make_env
from tests.methods.support import BRIEF, Toll, delivery, learned, toll, trained
from tests.support import DELIVERY_LOG

pytestmark = pytest.mark.usefixtures("local_ray")


def scrambled_delivery():
    rng = np.random.default_rng(0)
    return gymnasium.wrappers.TransformReward(make_env(), lambda reward: rng.normal(0, 100))


@pytest.mark.parametrize("name", BRIEF)
def test_the_seed_decides_the_weights_and_the_reward_does_not(name):
    demonstrations = dataclasses.replace(load_demonstrations(DELIVERY_LOG), rewards=None, returns=None)
    with (
        trained(delivery(name, **BRIEF[name]), 3) as first,
        trained(delivery(name, 0, scrambled_delivery, demonstrations, **BRIEF[name]), 3) as scrambled,
        trained(delivery(name, 1, **BRIEF[name]), 3) as other_seed,
    ):
        assert learned(first) == learned(scrambled)
        assert first.evaluate()["cost"] == scrambled.evaluate()["cost"]
        assert first.evaluate()["return"] != scrambled.evaluate()["return"]
        assert learned(first)["networks"] != learned(other_seed)["networks"]


@pytest.mark.parametrize("name", BRIEF)
def test_a_checkpoint_restores_every_network_optimiser_normaliser_and_multiplier(name, tmp_path):
    with trained(delivery(name, **BRIEF[name]), 3) as original:
        original.save_to_path(tmp_path)
        restored = Algorithm.from_checkpoint(str(tmp_path))
        assert type(restored) is type(original)
        assert learned(restored) == learned(original)
        assert all(learned(restored)["optimisers"].values())
        assert restored.evaluate() == original.evaluate()
        assert restored.train()["env_steps"] == original.train()["env_steps"]
        restored.stop()


def test_a_restored_run_refills_its_replay_before_its_policy_and_its_multiplier_move_again():
    config = delivery("MALM", **BRIEF["MALM"])
    with trained(config, 3) as original, trained(config, 0) as restored:
        restored.load_snapshot(original.snapshot())
        first, second = restored.train(), restored.train()
    assert (first["kl"], first["lambda"]) == (0, original.latest["lambda"])
    assert second["kl"] > 0 and second["lambda"] != first["lambda"]


def test_under_the_paper_recipe_a_restored_learner_makes_the_same_next_update():
    config = delivery("MALM", batch_size=400).imitation(recipe="paper")
    with trained(config, 3) as original, trained(config, 0) as restored:
        restored.load_snapshot(original.snapshot())
        rollout, tracker = original.sample(400), original.tracker
        for algorithm in (original, restored):
            algorithm.sample = lambda *steps: rollout
            algorithm.tracker = copy.deepcopy(tracker)
            algorithm.train()
        assert learned(restored) == learned(original)


def test_a_paper_iteration_is_three_policy_steps_then_one_of_the_discriminator_and_of_lambda():
    with trained(delivery("CCIL").imitation(recipe="paper"), 1) as algorithm:
        state = learned(algorithm)
    assert algorithm.tracker.env_steps == 6000
    assert state["optimisers"]["default_policy_critics"]["0"]["step"] == 3 * 5 * (2000 // 128)
    assert state["optimisers"]["default_policy_discriminator"]["0"]["step"] == 1
    assert state["method"]["rule"]["multipliers"][0]["adam"]["count"] == 1


@pytest.mark.parametrize(
    ("name", "expected"), [("CCIL", (16.3141, 20.5135)), ("MALM", (16.2320, 20.3009)), ("CVAG", (14.3727, 13.1998))]
)
def test_a_seed_under_the_paper_recipe_gives_what_commit_c35ab64_gave(name, expected):
    # The usual ten conjugate-gradient steps magnify rounding, which differs between processors.
    with trained(delivery(name, batch_size=400, cg_steps=3).imitation(recipe="paper"), 2) as algorithm:
        assert (algorithm.latest["return"], algorithm.latest["cost"]) == pytest.approx(expected, abs=2e-3)


def test_lgail_aims_at_nine_tenths_of_the_cheapest_demonstration():
    with trained(delivery("LGAIL").imitation(recipe="paper"), 0) as algorithm:
        assert algorithm.targets == {"cost": 0.9 * load_demonstrations(DELIVERY_LOG).episode_costs.min()}


def test_a_new_target_is_trained_towards_and_kept_in_checkpoints():
    config = delivery("CCIL", cost_limit=100, **BRIEF["CCIL"])
    with trained(config, 2) as algorithm, trained(config, 0) as restored:
        assert algorithm.latest["lambda"] < algorithm.settings.lambda_init
        algorithm.aim_at({"cost": 1.0})
        restored.load_snapshot(algorithm.snapshot())
        assert restored.targets == {"cost": 1.0}
        assert [restored.train() for _ in range(2)][-1]["lambda"] > 1.2 * algorithm.latest["lambda"]
        assert restored.latest["limit"] == 100


def test_steps_played_elsewhere_count_but_do_not_dilute_the_cost_rate():
    with trained(toll("CCIL", batch_size=400), 0) as run:
        run.count_steps(300)
        result = run.train()
    assert (result["env_steps"], result["num_env_steps_sampled_lifetime"], result["cost_rate"]) == (1500, 1500, 1)


@pytest.mark.slow
def test_workers_share_each_batch_use_the_current_weights_and_are_replaced_when_they_die():
    with trained(delivery("CCIL", **BRIEF["CCIL"]).env_runners(num_env_runners=2), 2) as algorithm:
        actor = algorithm.networks.actor
        for bias in (5.0, -5.0):
            actor.offset.fill_(bias)
            actor.log_std.data.fill_(-20)
            rollout = algorithm.sample(400)
            means = actor(actor.normaliser(torch.tensor(flat(rollout.observations)))).mean.detach().numpy()
            assert flat(rollout.actions) == pytest.approx(means, abs=1e-4)
            assert rollout.shape == (50, 8)
            assert not np.array_equal(rollout.observations[:, :4], rollout.observations[:, 4:])
            if bias > 0:
                ray.kill(algorithm.env_runner_group._worker_manager.actors()[1], no_restart=False)


@pytest.mark.slow
def test_it_runs_in_a_users_own_tuner(tmp_path):
    config = toll("CCIL", batch_size=400, policy_updates=1, max_kl=tune.grid_search([0.0001, 0.02]))
    tune.register_env("dear-toll", lambda config: Toll(config["price"]))
    config = {**config.to_dict(), "gamma": 0.99, "env": "dear-toll", "env_config": {"price": 1.25}}
    config["skip_checks"] = True  # the log has another price
    run_config = tune.RunConfig(stop={"training_iteration": 2}, storage_path=str(tmp_path), verbose=0)
    results = tune.Tuner(CCIL, param_space=config, run_config=run_config).fit()
    assert not results.errors
    small, large = sorted(result.metrics["kl"] for result in results)
    assert sorted(result.config["max_kl"] for result in results) == [0.0001, 0.02]
    for result in results:
        assert (result.config["gamma"], result.config["gae_lambda"], result.metrics["cost"]) == (0.99, 0.97, 12.5)
    assert 0 < small <= 0.00015 < 0.002 < large


@pytest.mark.slow
def test_a_plain_dict_may_search_over_recipes_and_name_files_by_relative_paths(tmp_path):
    space = {"env": "examples/rover.py", "demonstrations": ["examples/rover*.csv"], "cost": ["battery", "heat"]}
    space |= {"recipe": tune.grid_search(["fast", "paper"]), "batch_size": 400}
    run_config = tune.RunConfig(stop={"training_iteration": 1}, storage_path=str(tmp_path), verbose=0)
    results = tune.Tuner(CCIL, param_space=space, run_config=run_config).fit()
    assert not results.errors
    for result in results:
        usual = CCILConfig().imitation(recipe=result.config["recipe"]).settings
        assert result.config["max_kl"] == usual.max_kl
        assert result.metrics["limit/heat"] == pytest.approx(463.0, abs=0.1)


@pytest.mark.slow
def test_a_users_tuner_ends_with_the_run_and_sees_the_final_policys_figures(tmp_path):
    config = delivery("CCIL", **BRIEF["CCIL"] | {"steps": 2000})
    (result,) = tune.Tuner(
        CCIL, param_space=config, run_config=tune.RunConfig(stop={"env_steps": 9000}, storage_path=str(tmp_path))
    ).fit()
    with trained(config) as algorithm:
        final = algorithm.evaluate()
    assert [result.metrics[key] for key in ("r_pen", "cost", "verdict")] == [
        final[k] for k in ("r_pen", "cost", "verdict")
    ]


def test_a_non_finite_update_stops_training():
    with trained(delivery("CCIL", **BRIEF["CCIL"]), 0) as algorithm:
        algorithm.networks.q_critic.linears[0].bias.data.fill_(torch.nan)
        with pytest.raises(TrainingError, match="non-finite values in q_critic"):
            algorithm.train()
