"""Running figures of training, among them J_k, the current policy's mean episode cost."""

from dataclasses import dataclass, field

from ccil_rllib.evaluation.rollout import Rollout

_ENOUGH_EPISODES = 10


@dataclass
class Tracker:
    env_steps: int = 0
    total_cost: float = 0.0
    episode_cost: float = 0.0
    """J_k, from the last batch alone."""
    episode_return: float = 0.0
    """For reporting, estimated in the same way."""
    episode_length: float = 0.0
    recent: list[list[int]] = field(default_factory=list)
    """Of each of the latest batches: its steps, its episode endings, its whole episodes and their total length."""

    def add(self, rollout: Rollout) -> None:
        """A batch that ends enough episodes gives their mean. Most end few or none: the batch's cost per
        step times the mean episode length then stands in, which is always defined and never stale."""
        self.env_steps += rollout.costs.size
        self.total_cost += float(rollout.costs.sum())
        lengths, endings = rollout.length_so_far[rollout.whole], int((rollout.terminated | rollout.truncated).sum())
        self.recent.append([rollout.costs.size, endings, len(lengths), int(lengths.sum())])
        while sum(batch[1] for batch in self.recent[1:]) >= _ENOUGH_EPISODES:
            del self.recent[0]
        if len(lengths) >= _ENOUGH_EPISODES:
            self.episode_length = float(lengths.mean())
            self.episode_cost = float(rollout.cost_so_far[rollout.whole].mean())
            self.episode_return = float(rollout.return_so_far[rollout.whole].mean())
            return
        steps, endings, whole, total_length = map(sum, zip(*self.recent, strict=True))
        if whole == endings >= _ENOUGH_EPISODES:
            self.episode_length = total_length / whole
        else:  # early on, the only whole episodes are the short ones
            self.episode_length = steps / endings if endings else float(rollout.length_so_far.max())
        self.episode_cost = float(rollout.costs.mean()) * self.episode_length
        self.episode_return = float(rollout.rewards.mean()) * self.episode_length

    @property
    def cost_rate(self) -> float | None:
        return self.total_cost / self.env_steps if self.env_steps else None
