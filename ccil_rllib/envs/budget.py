"""A budget for single episodes: one more observation column, the budget left, and one more cost, NAME_over.

The column is the limit less what the episode has cost so far, so it is negative once the episode is over its limit.
The cost is 1 on the step that first takes the episode over, so its mean over episodes is the share that are over.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.envs.batch import EnvBatch, Step
from ccil_rllib.envs.simulators.copies import Copy
from ccil_rllib.spaces.observations import Observations


def over_name(cost_name: str) -> str:
    return f"{cost_name}_over"


def logged_budget(costs: np.ndarray, lengths: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For one cost of episodes laid end to end: the budget left before each step, each step's NAME_over, and the
    budget left after each episode."""
    before, over, after = [], [], []
    for episode in np.split(np.asarray(costs, dtype=np.float64), np.cumsum(lengths)[:-1]):
        spent = np.r_[0, episode.cumsum()]
        before.append(limit - spent[:-1])
        over.append(np.diff(np.maximum.accumulate(spent[1:] > limit).astype(np.float64), prepend=0))
        after.append(limit - spent[-1])
    return np.concatenate(before), np.concatenate(over), np.array(after)


class _Meter:
    """What each of several running episodes has spent."""

    def __init__(self, size: int, cost_names: Sequence[str], limits: Mapping[str, float]) -> None:
        self._columns = [cost_names.index(name) for name in limits]
        self._limits = np.array(list(limits.values()))
        self._spent = np.zeros((size, len(limits)))
        self._over = np.zeros((size, len(limits)), dtype=bool)

    def reset(self, index: int, observation: np.ndarray) -> np.ndarray:
        self._spent[index], self._over[index] = 0, False
        return np.concatenate([observation, self._limits])

    def charge(self, observations: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._spent += costs[:, self._columns]
        crossing = (self._spent > self._limits) & ~self._over
        self._over |= crossing
        return np.hstack([observations, self._limits - self._spent]), np.hstack([costs, crossing])


class BudgetBatch(EnvBatch):
    def __init__(self, batch: EnvBatch, limits: Mapping[str, float]) -> None:
        self._batch, self._meter = batch, _Meter(batch.size, batch.cost_names, limits)
        self.size, self.horizon, self.envs = batch.size, batch.horizon, batch.envs
        self.action_space = batch.action_space
        self.observation_space = Observations.of(batch.observation_space).with_limits(limits)
        self.cost_names = (*batch.cost_names, *map(over_name, limits))

    def reset(self, index: int, seed: int) -> np.ndarray:
        return self._meter.reset(index, self._batch.reset(index, seed))

    def step(self, actions: np.ndarray) -> Step:
        step = self._batch.step(actions)
        self.infos = self._batch.infos
        observations, costs = self._meter.charge(step.observations, step.costs)
        return step._replace(observations=observations, costs=costs)

    def close(self) -> None:
        self._batch.close()


class BudgetEnv(gymnasium.Wrapper):
    def __init__(self, env: Copy, limits: Mapping[str, float]) -> None:
        super().__init__(env)
        self._meter = _Meter(1, env.cost_names, limits)
        self.observation_space = env.observations.with_limits(limits)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        observation, info = self.env.reset(seed=seed)
        return self._meter.reset(0, observation), info

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        observations, costs = self._meter.charge(observation[None], np.array([info["costs"]]))
        return observations[0], reward, terminated, truncated, {**info, "costs": costs[0].tolist()}
