"""What is kept of many episodes: a few numbers of each, and none of their steps."""

from dataclasses import dataclass, fields

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations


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

    @classmethod
    def of(cls, episodes: Demonstrations) -> "Outcomes":
        assert episodes.returns is not None and episodes.terminated is not None
        high, low = (extreme.reduceat(episodes.cost_table, episodes.starts) for extreme in (np.maximum, np.minimum))
        return cls(episodes.episode_cost_table, high, low, episodes.returns, episodes.lengths, episodes.terminated)

    @classmethod
    def joined(cls, parts: list["Outcomes"]) -> "Outcomes":
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.lengths)
