"""What is kept of many episodes: a few numbers of each, and none of their steps."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.play.episodes import Played


@dataclass(frozen=True)
class Outcomes:
    """One row per episode, in the order in which they were started."""

    costs: np.ndarray
    """(episodes, costs), as are the next two."""
    dearest_steps: np.ndarray
    cheapest_steps: np.ndarray
    returns: np.ndarray
    lengths: np.ndarray
    terminated: np.ndarray
    starts: np.ndarray
    """A fingerprint of the first observation."""
    last_observations: np.ndarray | None = None
    """(episodes, observations). NaN or None where they were not stored."""
    metrics: dict[str, np.ndarray] = field(default_factory=dict)
    """The user's own."""

    @classmethod
    def of(cls, episodes: Demonstrations) -> "Outcomes":
        assert episodes.returns is not None and episodes.terminated is not None
        high, low = (extreme.reduceat(episodes.cost_table, episodes.starts) for extreme in (np.maximum, np.minimum))
        first = episodes.observations[episodes.starts]
        starts = (first * np.sqrt(np.arange(first.shape[1]) + 2)).sum(1)
        ends = episodes.lengths, episodes.terminated, starts, episodes.observations[episodes.last_steps]
        metrics = episodes.metrics if isinstance(episodes, Played) else {}
        return cls(episodes.episode_cost_table, high, low, episodes.returns, *ends, metrics)

    @classmethod
    def joined(cls, parts: list["Outcomes"]) -> "Outcomes":
        newer = parts[-1].last_observations
        if parts[0].last_observations is None and newer is not None:
            parts = [replace(parts[0], last_observations=np.full((len(parts[0]), newer.shape[1]), np.nan)), *parts[1:]]
        arrays = {f.name: np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)[:-1]}
        metrics = {name: np.concatenate([part.metrics[name] for part in parts]) for name in parts[0].metrics}
        return cls(**arrays, metrics=metrics)

    def __len__(self) -> int:
        return len(self.lengths)
