"""Several copies of an environment, stepped together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import gymnasium
import numpy as np

from ccil_rllib.envs.simulators.copies import Copy, close_all


class Step(NamedTuple):
    """One row per copy. The arrays are new each step, so the caller may keep or change them."""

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
    envs: Sequence[gymnasium.Env] = ()
    infos: tuple[dict, ...] = ()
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


class GymnasiumBatch(EnvBatch):
    """Any Gymnasium environments, stepped one after another."""

    def __init__(self, envs: list[Copy], horizon: int | None, release: Callable[[list], None] = close_all) -> None:
        first, self._held, self._release = envs[0], envs, release
        self.envs, self.size, self.horizon, self.cost_names = envs, len(envs), horizon, first.cost_names
        self.observation_space, self.action_space = first.observations, first.actions.own

    def reset(self, index: int, seed: int) -> np.ndarray:
        return self.envs[index].reset(seed=seed)[0]

    def step(self, actions: np.ndarray) -> Step:
        results = [env.step(action) for env, action in zip(self.envs, actions, strict=True)]
        observations, rewards, terminated, truncated, self.infos = zip(*results, strict=True)
        return Step(
            np.array(observations, dtype=np.float64),
            np.array(rewards, dtype=np.float64).reshape(self.size),
            np.array([info["costs"] for info in self.infos], dtype=np.float64),
            np.array(terminated, dtype=bool).reshape(self.size),
            np.array(truncated, dtype=bool).reshape(self.size),
        )

    def close(self) -> None:
        held, self._held = self._held, []
        if held:
            self._release(held)
