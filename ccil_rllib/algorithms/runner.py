"""A lean RLlib EnvRunner: arrays in place of episode objects and connectors."""

import time
import traceback
from functools import partial
from typing import Any

import numpy as np
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.env import INPUT_ENV_SPACES
from ray.rllib.env.env_runner import EnvRunner
from ray.rllib.utils.checkpoints import Checkpointable
from ray.rllib.utils.metrics import ENV_RUNNER_RESULTS

from ccil_rllib.algorithms.callbacks import WatchedBatch, watches_episodes
from ccil_rllib.algorithms.env_creators import on_worker
from ccil_rllib.algorithms.threads import use_one_thread
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.evaluation.rollout import Rollout, Sampler
from ccil_rllib.policy.policy import Policy

_PATIENCE_SECONDS = 120


class ArrayRunner(EnvRunner, Checkpointable):
    """It keeps neither weights nor a random stream: both come with each call. So it cannot sample with
    stale weights, and a restarted runner needs nothing restored."""

    def __init__(self, *, config: Any, **kwargs: Any) -> None:
        super().__init__(config=config, **kwargs)
        use_one_thread()
        self.make_env()

    def make_env(self) -> None:
        idle = self.config.num_env_runners > 0 and not self.worker_index
        source = on_worker(self.config.source(), self.worker_index or 0, self.config.num_env_runners)
        envs = source.make_batch(1 if idle else self.config.settings.num_envs)
        if watches_episodes(self.config) and not idle:
            envs = WatchedBatch(envs, self, source.env_args)
        self.sampler = Sampler(envs)

    def sample(self, *, policy: Policy, steps: int, stream: int) -> Rollout | Exception:
        """`steps` steps in each environment. A failure is returned, because RLlib would swallow it."""
        rng = np.random.default_rng([self.config.seed or 0, 1, self.worker_index or 0, stream])
        try:
            rollout = self.sampler.sample(policy, steps, rng)
        except (TrainingError, UserError) as error:
            return error
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            return TrainingError(
                f"The environment raised {type(error).__name__}: {error} ({where.filename}, line {where.lineno})."
            )
        if isinstance(self.sampler.envs, WatchedBatch):
            self.sampler.envs.end_sample()
        return rollout

    def get_spaces(self) -> dict[str, tuple]:
        spaces = self.sampler.envs.observation_space, self.sampler.envs.action_space
        return {INPUT_ENV_SPACES: spaces, DEFAULT_MODULE_ID: spaces}

    def assert_healthy(self) -> None:
        assert self.sampler.envs.size > 0

    def get_metrics(self) -> dict:
        """What the user's callbacks logged."""
        return self.metrics.reduce()

    def get_state(self, components: Any = None, **kwargs: Any) -> dict:
        return {}

    def set_state(self, state: dict) -> None:
        pass

    def get_ctor_args_and_kwargs(self) -> tuple[tuple, dict]:
        return (), {"config": self.config}

    def stop(self) -> None:
        self.sampler.envs.close()


def sample_everywhere(algorithm: Any, **arguments: Any) -> Rollout:
    """`sample` on each of the algorithm's runners, side by side. It waits for one that died to come back."""
    group, workers = algorithm.env_runner_group, algorithm.config.num_env_runners
    call, deadline = partial(_sample, **arguments), time.monotonic() + _PATIENCE_SECONDS
    while len(answers := group.foreach_env_runner(call, local_env_runner=not workers)) < workers:
        while group.num_healthy_remote_workers() < workers or time.monotonic() > deadline:
            if time.monotonic() > deadline or not algorithm.config.restart_failed_env_runners:
                raise TrainingError("A rollout worker died and did not come back.")
            time.sleep(0.5)
            algorithm.restore_env_runners(group)
    parts, metrics = zip(*answers, strict=True)
    for part in parts:
        if isinstance(part, Exception):
            raise part
    if any(metrics):
        algorithm.metrics.aggregate(list(metrics), key=ENV_RUNNER_RESULTS)
    return Rollout.side_by_side(parts)


def _sample(runner: ArrayRunner, **arguments: Any) -> tuple[Rollout | Exception, dict]:
    return runner.sample(**arguments), runner.get_metrics()
