"""A budget for single episodes: one more observation column, the budget left, and one more cost, NAME_over.

The column is the limit less what the episode has cost so far, so it is negative once the episode is over its limit.
The cost is 1 on the step that first takes the episode over, so its mean over episodes is the share that are over.
"""

from collections.abc import Mapping

import numpy as np

from ccil_rllib.envs.batch import BatchWrapper, EnvBatch, Step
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


class BudgetBatch(BatchWrapper):
    """It adds a column and a cost for each of `limits`, which are by the names of the batch's costs."""

    def __init__(self, batch: EnvBatch, limits: Mapping[str, float]) -> None:
        super().__init__(batch)
        self.observation_space = Observations.of(batch.observation_space).with_limits(limits)
        self.cost_names = (*batch.cost_names, *map(over_name, limits))
        self._columns = [batch.cost_names.index(name) for name in limits]
        self._limits = np.array(list(limits.values()))
        self._spent = np.zeros((batch.size, len(limits)))
        self._over = np.zeros_like(self._spent, bool)

    def reset(self, index: int, seed: int) -> np.ndarray:
        self._spent[index], self._over[index] = 0, False
        return np.concatenate([self.batch.reset(index, seed), self._limits])

    def step(self, actions: np.ndarray) -> Step:
        step = self.batch.step(actions)
        self._spent += step.costs[:, self._columns]
        crossing = (self._spent > self._limits) & ~self._over
        self._over |= crossing
        observations = np.hstack([step.observations, self._limits - self._spent])
        return step._replace(observations=observations, costs=np.hstack([step.costs, crossing]))
