"""A lean RLlib EnvRunner: arrays in place of episode objects and connectors."""

import traceback
from typing import Any

import numpy as np
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.env import INPUT_ENV_SPACES
from ray.rllib.env.env_runner import EnvRunner
from ray.rllib.utils.checkpoints import Checkpointable

from ccil_rllib.algorithms.threads import use_one_thread
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.evaluation.rollout import Rollout, Sampler
from ccil_rllib.policy.policy import Policy


class ArrayRunner(EnvRunner, Checkpointable):
    """It keeps neither weights nor a random stream: both come with each call. So it cannot sample with
    stale weights, and a restarted runner needs nothing restored."""

    def __init__(self, *, config: Any, **kwargs: Any) -> None:
        super().__init__(config=config, **kwargs)
        use_one_thread()
        self.make_env()

    def make_env(self) -> None:
        idle = self.config.num_env_runners > 0 and not self.worker_index
        self.sampler = Sampler(self.config.source().make_batch(1 if idle else self.config.settings.num_envs))

    def sample(self, *, policy: Policy, steps: int, stream: int) -> Rollout | Exception:
        """`steps` steps in each environment. A failure is returned, because RLlib would swallow it."""
        rng = np.random.default_rng([self.config.seed or 0, 1, self.worker_index or 0, stream])
        try:
            return self.sampler.sample(policy, steps, rng)
        except (TrainingError, UserError) as error:
            return error
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            return TrainingError(
                f"The environment raised {type(error).__name__}: {error} ({where.filename}, line {where.lineno})."
            )

    def get_spaces(self) -> dict[str, tuple]:
        spaces = self.sampler.envs.observation_space, self.sampler.envs.action_space
        return {INPUT_ENV_SPACES: spaces, DEFAULT_MODULE_ID: spaces}

    def assert_healthy(self) -> None:
        assert self.sampler.envs.size > 0

    def get_metrics(self) -> dict:
        return {}

    def get_state(self, components: Any = None, **kwargs: Any) -> dict:
        return {}

    def set_state(self, state: dict) -> None:
        pass

    def get_ctor_args_and_kwargs(self) -> tuple[tuple, dict]:
        return (), {"config": self.config}

    def stop(self) -> None:
        self.sampler.envs.close()
