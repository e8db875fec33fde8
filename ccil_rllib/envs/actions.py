"""Between a network's outputs and an environment's actions."""

from dataclasses import dataclass
from functools import cached_property

import gymnasium
import numpy as np

from ccil_rllib.errors import UserError


@dataclass(frozen=True, eq=False)
class Actions:
    """Networks act in [-1, 1], which is stretched over each finite range. Other ranges are left unscaled.

    A discrete action is one column, from `low` to `high` inclusive; networks number its choices from 0.
    """

    low: np.ndarray
    high: np.ndarray
    discrete: bool

    @classmethod
    def of(cls, space: gymnasium.Space) -> "Actions":
        if isinstance(space, gymnasium.spaces.Discrete):
            return cls(np.array([float(space.start)]), np.array([float(space.start) + float(space.n) - 1]), True)
        if isinstance(space, gymnasium.spaces.Box) and np.issubdtype(space.dtype, np.floating):
            return cls(space.low.astype(np.float64).ravel(), space.high.astype(np.float64).ravel(), False)
        raise UserError(f"The action space {space} is not supported. Use a Box of floats or a Discrete.")

    @property
    def outputs(self) -> int:
        """How many numbers a network gives for one action: means, or logits."""
        return int(self.high[0] - self.low[0]) + 1 if self.discrete else len(self.low)

    @cached_property
    def bounded(self) -> np.ndarray:
        return np.isfinite(self.low) & np.isfinite(self.high) & (self.high > self.low)

    @cached_property
    def centre(self) -> np.ndarray:
        return (np.where(self.bounded, self.low, 0) + np.where(self.bounded, self.high, 0)) / 2

    @cached_property
    def radius(self) -> np.ndarray:
        return np.where(self.bounded, self.high - self.centre, 1)

    def to_env(self, raw: np.ndarray) -> np.ndarray:
        if self.discrete:
            return raw + int(self.low[0])
        return np.minimum(np.maximum(self.centre + self.radius * raw, self.low), self.high)

    def from_env(self, actions: np.ndarray) -> np.ndarray:
        if self.discrete:
            return (actions.reshape(-1) - self.low[0]).astype(np.int64)
        return ((actions - self.centre) / self.radius).astype(np.float32)

    def features(self, raw: np.ndarray) -> np.ndarray:
        """The action as it was applied, for a network's input: clipped, or one-hot."""
        if self.discrete:
            return np.eye(self.outputs, dtype=np.float32)[raw]
        return self.from_env(self.to_env(raw))
