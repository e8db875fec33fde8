"""Running figures of training, among them J_k, the current policy's mean episode cost."""

from dataclasses import dataclass, field

import numpy as np

from ccil_rllib.play.rollout import Rollout, flat

_ENOUGH_EPISODES, _LATEST = 10, 40


@dataclass
class Tracker:
    """Each array has one value for each cost."""

    total_cost: np.ndarray
    episode_cost: np.ndarray
    """J_k, from the last batch's calm episodes alone."""
    costliest: np.ndarray
    """The most that an episode of the run has cost, whole or not."""
    env_steps: int = 0
    other_steps: int = 0
    """Those of `env_steps` that were played outside the batches. No other figure here covers them."""
    episode_return: float = 0.0
    """For reporting, estimated in the same way as J_k."""
    episode_length: float = 0.0
    recent: list[list[int]] = field(default_factory=list)
    """Of each of the latest batches: its steps, its episode endings, its whole episodes and their total length."""
    latest_costs: list[list[float]] = field(default_factory=list)
    """Of each of the latest whole episodes."""

    @classmethod
    def of(cls, costs: int) -> "Tracker":
        return cls(np.zeros(costs), np.zeros(costs), np.full(costs, -np.inf))

    def add(self, rollout: Rollout) -> None:
        self.env_steps += int(rollout.live.sum())
        self.total_cost = self.total_cost + flat(rollout.costs).sum(0)
        refunds = (rollout.costs < 0).any((0, 1))  # then only a whole episode's cost counts
        self.note_costs(flat(np.where(refunds & ~rollout.whole[..., None], -np.inf, rollout.cost_so_far)))
        if rollout.calm.any():
            self._describe(rollout if rollout.calm.all() else rollout.where(rollout.calm))

    def _describe(self, rollout: Rollout) -> None:
        """A batch that ends enough episodes gives their mean. Most end few or none: the batch's cost per
        step times the mean episode length then stands in, which is always defined and never stale."""
        self.latest_costs = [*self.latest_costs, *rollout.cost_so_far[rollout.whole].tolist()][-_LATEST:]
        lengths, endings = rollout.length_so_far[rollout.whole], int((rollout.terminated | rollout.truncated).sum())
        self.recent.append([rollout.size, endings, len(lengths), int(lengths.sum())])
        while sum(batch[1] for batch in self.recent[1:]) >= _ENOUGH_EPISODES:
            del self.recent[0]
        if len(lengths) >= _ENOUGH_EPISODES:
            self.episode_length = float(lengths.mean())
            self.episode_cost = rollout.cost_so_far[rollout.whole].mean(0)
            self.episode_return = float(rollout.return_so_far[rollout.whole].mean())
            return
        steps, endings, whole, total_length = map(sum, zip(*self.recent, strict=True))
        if whole == endings >= _ENOUGH_EPISODES:
            self.episode_length = total_length / whole
        else:  # early on, the only whole episodes are the short ones
            self.episode_length = steps / endings if endings else float(rollout.length_so_far.max())
        self.episode_cost = flat(rollout.costs).mean(0) * self.episode_length
        self.episode_return = float(rollout.rewards.mean()) * self.episode_length

    def note_costs(self, episode_costs: np.ndarray) -> None:
        """(episodes, costs)"""
        self.costliest = np.maximum(self.costliest, episode_costs.max(0))

    def add_other(self, steps: int) -> None:
        self.env_steps += steps
        self.other_steps += steps

    @property
    def cost_rates(self) -> np.ndarray | None:
        """None before the first batch."""
        sampled = self.env_steps - self.other_steps
        return self.total_cost / sampled if sampled else None
