"""RLlib's callbacks and metrics."""

import numpy as np
import pytest
from ray.rllib.callbacks.callbacks import RLlibCallback

from tests.methods.support import Toll, toll, trained

SMALL = {"batch_size": 100, "num_envs": 2, "policy_updates": 1}


class Counts(RLlibCallback):
    def on_environment_created(self, *, metrics_logger, **kwargs):
        metrics_logger.log_value("created", 1, reduce="sum")

    def on_episode_start(self, *, metrics_logger, **kwargs):
        metrics_logger.log_value("starts", 1, reduce="sum")

    def on_episode_step(self, *, episode, env, env_index, metrics_logger, **kwargs):
        assert env.envs[env_index].unwrapped.count == len(episode) == episode.get_observations(-1)[0]
        metrics_logger.log_value("steps", 1, reduce="sum")

    def on_episode_end(self, *, episode, metrics_logger, **kwargs):
        assert episode.get_return() == pytest.approx(np.sum(episode.get_actions()))
        metrics_logger.log_value("ends", 1, reduce="sum")
        metrics_logger.log_value("wear", sum(info["wear"] for info in episode.get_infos()[1:]))

    def on_sample_end(self, *, samples, metrics_logger, **kwargs):
        metrics_logger.log_value("sampled", sum(map(len, samples)), reduce="sum")


@pytest.mark.parametrize("workers", [0, 1])
def test_episode_and_sampling_callbacks_fire_as_it_happens_and_their_metrics_arrive(workers, local_ray):
    config = toll("CCIL", **SMALL).callbacks(Counts).env_runners(num_env_runners=workers)
    with trained(config, 0) as algorithm:
        first, second = (algorithm.train()["env_runners"] for _ in range(2))
    assert first["created"] == 1
    expected = {"starts": 10, "steps": 100, "ends": 10, "sampled": 100, "wear": 5, "episode_len_mean": 10}
    assert {name: second[name] for name in expected} == pytest.approx(expected)


def test_callbacks_may_be_functions_and_change_nothing_that_is_learned():
    seen = []
    config = toll("CCIL", **SMALL).callbacks(
        on_episode_end=lambda episode, **kwargs: seen.append(len(episode)),
        on_evaluate_start=lambda **kwargs: seen.append("evaluating"),
        on_evaluate_end=lambda evaluation_metrics, **kwargs: seen.append(evaluation_metrics["cost"]),
    )
    with trained(config, 1) as watched, trained(toll("CCIL", **SMALL), 1) as plain:
        assert watched.evaluate() == plain.evaluate()
    assert seen == [10] * 10 + ["evaluating", 10]


def test_each_environment_is_told_which_it_is():
    made = []

    def create(config):
        made.append((config.worker_index, config.vector_index))
        return Toll()

    with trained(toll("CCIL", num_envs=3).environment(create), 0):
        assert made[-3:] == [(0, 0), (0, 1), (0, 2)]
