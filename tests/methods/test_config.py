"""The config does what an RLlib user expects, or refuses by name."""

import gymnasium
import numpy as np
import pytest
from ray import tune
from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig

from ccil_rllib import BCConfig, CCILConfig, UserError, load_demonstrations
from ccil_rllib.play.inspection.trial import probe
from tests.methods.support import BRIEF, Toll, delivery, trained
from tests.support import DELIVERY, DELIVERY_LOG, TOYS


class TollFromConfig(Toll):
    def __init__(self, config=None):
        super().__init__(**config)


gymnasium.register("toys/Toll-v0", Toll)


def first_costs(config):
    batch = config.source().make_batch(1)
    batch.reset(0, 0)
    return dict(zip(batch.cost_names, batch.step(np.ones((1, 1))).costs[0], strict=True))


def through_dict(config, **changes):
    return type(config)().update_from_dict({**config.to_dict(), **changes})


@pytest.mark.parametrize(
    "env",
    [
        Toll,
        TollFromConfig,
        lambda config: Toll(config["price"] + config.worker_index),
        lambda price: Toll(price),
        "toys/Toll-v0",
        "registered-toll",
        "tests.methods.test_config.TollFromConfig",
        "tests.methods.support:Toll",
    ],
)
def test_env_config_reaches_the_environment_however_that_is_named(env):
    tune.register_env("registered-toll", lambda anything: Toll(**anything))
    config = CCILConfig().environment(env, env_config={"price": 7})
    assert first_costs(config) == {"cost": 7}
    assert first_costs(through_dict(config, env_config={"price": 8})) == {"cost": 8}
    assert first_costs(CCILConfig().environment(env_args={"price": 9}).environment(env)) == {"cost": 9}


def test_a_creator_gets_a_config_even_if_it_is_empty():
    assert first_costs(CCILConfig().environment(TollFromConfig)) == {"cost": 1}


def test_an_env_config_that_the_environment_cannot_take_is_refused():
    with pytest.raises(UserError, match="prise"):
        probe(CCILConfig().environment(Toll, env_config={"prise": 7}).source())


@pytest.mark.parametrize("env", [Toll, lambda: Toll(), "toys/Toll-v0", "tests.methods.support:Toll"])
def test_the_last_cost_counts_wherever_it_is_given(env):
    config = CCILConfig().environment(cost=lambda *step: 7.0).environment(env)
    assert list(first_costs(config).values()) == [7]
    assert first_costs(through_dict(config, cost="wear")) == {"wear": 0.5}
    assert first_costs(config.environment(cost=["wear", "cost"]).environment(env)) == {"wear": 0.5, "cost": 1}


def test_another_environment_replaces_the_first():
    config = CCILConfig().environment(DELIVERY)
    assert through_dict(config, env=f"{TOYS}:counter").source().label == "toys:counter"
    config.env = "Hopper"
    assert config.source().label == "Hopper"


def test_a_value_that_equals_rllibs_default_is_kept():
    paper = CCILConfig().imitation(recipe="paper")
    assert (paper.gamma, paper["gamma"], paper.to_dict()["gamma"]) == (0.995,) * 3
    for config in (through_dict(paper, gamma=0.99), paper.copy().update_from_dict({"gamma": 0.99})):
        assert config.settings.gamma == config.to_dict()["gamma"] == 0.99
    assert through_dict(paper, train_batch_size=32).settings.batch_size == 32


def test_a_dict_holds_every_setting_but_pins_only_those_that_were_given():
    fast = CCILConfig().training(max_kl=0.2)
    assert fast.to_dict().items() >= fast.settings.model_dump().items()
    paper = CCILConfig().imitation(recipe="paper").training(max_kl=0.2)
    assert through_dict(fast, recipe="paper").settings == paper.settings
    assert through_dict(fast, recipe="paper", gamma=0.99).setting_overrides == {"max_kl": 0.2, "gamma": 0.99}


def test_a_plain_rllib_config_brings_only_what_was_changed():
    config = CCILConfig().update_from_dict(AlgorithmConfig().training(gamma=0.5).to_dict())
    assert config.setting_overrides == {"gamma": 0.5}


def test_each_way_to_set_a_setting_reaches_the_same_place():
    config = (
        BCConfig()
        .imitation(recipe="paper")
        .training(lr=0.5)
        .env_runners(num_envs_per_env_runner=3)
        .evaluation(evaluation_duration=7)
    )
    config.rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[5, 6]))
    config.max_updates, config["minibatch_size"] = 11, 12
    expected = {"learning_rate": 0.5, "num_envs": 3, "evaluation_episodes": 7, "hidden_sizes": (5, 6)}
    expected |= {"max_updates": 11, "minibatch_size": 12}
    assert through_dict(config).settings.model_dump(include=set(expected)) == expected
    assert (config.lr, config.learning_rate) == (0.5, 0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda config: config.training(maxkl=0.1), "Did you mean 'max_kl'"),
        (lambda config: config.update_from_dict({"gama": 0.1}), "Did you mean 'gamma'"),
        (lambda config: setattr(config, "max_lk", 0.1), "Did you mean 'max_kl'"),
        (lambda config: config.training(lr=0.1), "lr.*value_lr"),
        (lambda config: config.update_from_dict({"lr": 0.001}), "lr.*value_lr"),
        (lambda config: config.resources(num_gpus=1), "num_gpus"),
        (lambda config: config.learners(num_learners=2), "num_learners"),
        (lambda config: config.rl_module(model_config={"use_lstm": True}), "use_lstm"),
        (lambda config: config.env_runners(batch_mode="complete_episodes"), "batch_mode"),
        (lambda config: config.environment(clip_rewards=True), "clip_rewards"),
        (lambda config: config.evaluation(evaluation_interval=1), r"evaluation_interval.*evaluate\(\)"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused_by_name(change, message):
    config = CCILConfig()
    with pytest.raises(UserError, match=message):
        change(config)
        config.validate()


def test_a_problem_is_posed_again_only_when_its_inputs_change():
    with trained(delivery("CCIL", **BRIEF["CCIL"]), 0) as algorithm:
        config = algorithm.config.copy(copy_frozen=False)
    assert config.training(max_kl=0.1).problem.limits == {"cost": load_demonstrations(DELIVERY_LOG).mean_cost}
    with trained(config.training(cost_limit=3), 0) as algorithm:
        assert algorithm.problem.limits == {"cost": 3}
