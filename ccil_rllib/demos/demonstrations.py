"""The one type that every reader returns and every method consumes."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Demonstrations:
    """E whole episodes of N steps in all, laid end to end."""

    observations: np.ndarray
    """(N, O) float32: the observation in which each action was taken."""
    actions: np.ndarray
    """(N, A) float32, in the environment's units. A discrete action is one column of whole numbers."""
    costs: np.ndarray
    """(N,) float64."""
    lengths: np.ndarray
    """(E,) int64."""
    terminated: np.ndarray | None = None
    """(E,) bool: the episode reached a terminal state, not a time limit. None if the source does not say."""
    returns: np.ndarray | None = None
    """(E,) float64, for reporting only. None if the source has no rewards."""
    rewards: np.ndarray | None = None
    """(N,) float64, kept so that converting a file loses nothing."""
    final_observations: np.ndarray | None = None
    """(E, O) float32: the observation after each episode's last action, if the source has it."""

    def __repr__(self) -> str:
        return f"Demonstrations({len(self.lengths)} episodes, {len(self.costs)} steps, hash {self.digest})"

    def __deepcopy__(self, memo: dict) -> "Demonstrations":
        return self  # never changed, and RLlib copies a config many times

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.lengths) - self.lengths

    @property
    def episode_costs(self) -> np.ndarray:
        return np.add.reduceat(self.costs, self.starts)

    @property
    def mean_cost(self) -> float:
        """J_E, the limit that the learner keeps to."""
        return float(self.episode_costs.mean())

    @property
    def mean_return(self) -> float | None:
        return None if self.returns is None else float(self.returns.mean())

    @cached_property
    def digest(self) -> str:
        """A hash of what every format holds, so that the same episodes hash alike from any file."""
        sha = hashlib.sha256()
        for array in (self.lengths, self.observations, self.actions, self.costs):
            sha.update(np.ascontiguousarray(array, dtype="<f4").tobytes())
        return sha.hexdigest()[:16]

    def select(self, episodes: np.ndarray) -> "Demonstrations":
        """These episodes, in this order."""
        starts = self.starts
        steps = np.concatenate([starts[e] + np.arange(self.lengths[e]) for e in episodes])
        per_step = ("observations", "actions", "costs", "rewards")
        return Demonstrations(
            **{
                field.name: value[steps if field.name in per_step else episodes]
                for field in fields(self)
                if (value := getattr(self, field.name)) is not None
            }
        )
