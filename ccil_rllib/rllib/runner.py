"""A lean RLlib EnvRunner: arrays in place of episode objects and connectors."""

import math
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

from ccil_rllib.envs.remembering import RememberingBatch
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.play.episodes import Played, Series
from ccil_rllib.play.rollout import Exploration, Rollout, Sampler
from ccil_rllib.policy.player import Copies
from ccil_rllib.policy.policy import Policy
from ccil_rllib.rllib.callbacks import WatchedBatch, watches_episodes
from ccil_rllib.rllib.env_creators import on_worker
from ccil_rllib.rllib.threads import use_one_thread

_PATIENCE_SECONDS = 120
_GROUP_COPIES, _MOST_GROUPS = 12, 8


class ArrayRunner(EnvRunner, Checkpointable):
    """It keeps neither weights nor a random stream: both come with each call. So it cannot sample with
    stale weights, and a restarted runner needs nothing restored."""

    def __init__(self, *, config: Any, **kwargs: Any) -> None:
        super().__init__(config=config, **kwargs)
        use_one_thread()
        self.make_env()

    def make_env(self) -> None:
        settings, workers, index = self.config.settings, self.config.num_env_runners, self.worker_index or 0
        self.source, idle = on_worker(self.config.source(), index, workers), workers > 0 and not index
        total = None if idle else settings.total_envs
        own = _share(total, index, workers) if total else slice(0, 1 if idle else settings.num_envs)
        self._spare = own.stop == own.start
        """There are more workers than environments."""
        if self._spare:
            own, total = slice(0, 1), None
        problem = self.config.pose()
        agent = problem.expert.agent if self.config.asks_expert else None
        # Only the replay can leave out the steps for which a copy of a batched simulator waits.
        waits = (
            self.config.method.adversarial
            and self.config.recipe == "fast"
            and not (agent or watches_episodes(self.config))
        )
        envs = self.source.make_batch(
            own.stop - own.start, with_infos=bool(agent and agent.reads_simulator), waits=waits
        )
        expert = agent and agent.player(Copies.of(envs), deterministic=True)
        self._watched: WatchedBatch | None = None
        if watches_episodes(self.config) and not idle:
            envs = self._watched = WatchedBatch(envs, self, self.source.env_args)
        if problem.memory:
            envs = RememberingBatch(envs, problem.memory)
        self.sampler, self._shared = Sampler(envs, own, total, len(self.source.corners), expert), bool(total)

    def sample(self, *, policy: Policy, steps: int, stream: int, exploration: Exploration | None) -> Rollout | None:
        """`steps` steps in each environment."""
        if self._spare:
            return None
        worker = 0 if self._shared else self.worker_index or 0
        rng = np.random.default_rng([self.config.seed or 0, 1, worker, stream])
        rollout = self.sampler.sample(policy, steps, rng, exploration, self._shared)
        if self._watched:
            self._watched.end_sample()
        return rollout

    def play(self, *, policy: Policy, count: int, stream: int, first: int, metrics: tuple) -> dict[int, Played]:
        """This runner's share of `count` whole episodes, by number. They are played in groups that do not depend on
        the number of workers, and so neither does their arithmetic."""
        series = Series(policy, self.source, self.config.seed or 0, "training", stream=stream, metrics=metrics)
        groups = np.array_split(
            first + np.arange(count), min(2 * math.ceil(count / (2 * _GROUP_COPIES)), _MOST_GROUPS, count)
        )
        played: dict[int, Played] = {}
        copies = self.source.copies_for(_GROUP_COPIES)
        for group in groups[_share(len(groups), self.worker_index or 0, self.config.num_env_runners)]:
            played |= series.play([iter(group.tolist())] * min(len(group), copies))
        return played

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


def _share(count: int, worker_index: int, workers: int) -> slice:
    """Workers are numbered from 1. Without any, the local runner has everything."""
    return slice(count * (worker_index - 1) // workers, count * worker_index // workers) if workers else slice(0, count)


def on_every_runner(algorithm: Any, method: str, **arguments: Any) -> list:
    """What a method gives on each of the algorithm's runners. It waits for one that died to come back."""
    group, workers = algorithm.env_runner_group, algorithm.config.num_env_runners
    call, deadline = partial(_call, method=method, **arguments), time.monotonic() + _PATIENCE_SECONDS
    while len(answers := group.foreach_env_runner(call, local_env_runner=not workers)) < workers:
        while group.num_healthy_remote_workers() < workers or time.monotonic() > deadline:
            if time.monotonic() > deadline or not algorithm.config.restart_failed_env_runners:
                raise TrainingError("A rollout worker died and did not come back.")
            time.sleep(0.5)
            algorithm.restore_env_runners(group)
    _, parts, metrics = zip(*sorted(answers, key=lambda answer: answer[0]), strict=True)
    for part in parts:
        if isinstance(part, Exception):
            raise part
    if any(metrics):
        algorithm.metrics.aggregate(list(metrics), key=ENV_RUNNER_RESULTS)
    return list(parts)


def _call(runner: ArrayRunner, method: str, **arguments: Any) -> tuple[int, Any, dict]:
    """A failure is returned, because RLlib would swallow it."""
    try:
        answer = getattr(runner, method)(**arguments)
    except (TrainingError, UserError) as error:
        answer = error
    except Exception as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        answer = TrainingError(
            f"The environment raised {type(error).__name__}: {error} ({where.filename}, line {where.lineno})."
        )
    return runner.worker_index or 0, answer, runner.get_metrics()
