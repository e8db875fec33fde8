"""Several copies of an environment, stepped together."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np


class Step(NamedTuple):
    """One step of a batch, with a row for each copy. The arrays are new, so the caller may keep or change them."""

    observations: np.ndarray
    rewards: np.ndarray
    costs: np.ndarray
    """(copies, costs), in the order of the batch's `cost_names`."""
    terminated: np.ndarray
    truncated: np.ndarray


class EnvBatch(ABC):
    """Copies never reset themselves: a step always returns the true next observation, and the caller
    resets each copy whose episode ended before stepping again."""

    size: int
    observation_space: gymnasium.spaces.Box
    action_space: gymnasium.Space
    horizon: int | None
    """The time limit in steps, where it is known."""
    cost_names: tuple[str, ...] = ("cost",)
    envs: Sequence[Any] = ()
    infos: Sequence[dict] = ()
    """The copies, and each one's `info` from the last step, where the batch is made of Gymnasium environments."""

    def ready(self, index: int) -> bool:
        """Whether the copy can start an episode now. It always can, unless the batch was made with `waits`.

        A copy that is not ready goes on with its episode. If that has ended, it idles: its row of the next step means
        nothing, and has no cost and no ending.
        """
        return True

    @abstractmethod
    def reset(self, index: int, seed: int) -> np.ndarray:
        """Start an episode in one copy and return its first observation. 0 <= seed < 2**32, or one from `seed_of`."""

    @abstractmethod
    def step(self, actions: np.ndarray) -> Step:
        """Apply one action, a flat row that is already within the action space, to each copy."""

    def close(self) -> None:  # noqa: B027
        """Release what the copies hold."""


class BatchWrapper(EnvBatch):
    """A batch that changes what another gives. A subclass passes on `reset` and `step`."""

    def __init__(self, batch: EnvBatch) -> None:
        self.batch = batch
        for name in ("size", "horizon", "envs", "cost_names", "observation_space", "action_space", "ready", "close"):
            setattr(self, name, getattr(batch, name))

    @property
    def infos(self) -> Sequence[dict]:  # type: ignore[override]
        return self.batch.infos
