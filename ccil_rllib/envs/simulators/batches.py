"""The batches that step a user's simulator: its copies one after another, or a vector environment's all at once."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.envs.batch import EnvBatch, Step
from ccil_rllib.envs.simulators.adapter import Adapter
from ccil_rllib.envs.simulators.exits import guarded
from ccil_rllib.envs.simulators.vector import Slots


class GymnasiumBatch(EnvBatch):
    """Copies in the form that `Adapter` gives, stepped one after another. Closing it calls `release`."""

    def __init__(self, envs: Sequence[Any], horizon: int | None, release: Callable[[], None]) -> None:
        self.envs, self.size, self.horizon, self._release = envs, len(envs), horizon, release
        self.observation_space, self.action_space = envs[0].observations, envs[0].actions.own
        self.cost_names = envs[0].cost_names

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
        self._release()


class VectorBatch(GymnasiumBatch):
    """The slots of one vector environment, which takes each step for them all.

    Each slot's adapter reads its part. Where observations are one array and each cost is one array of `info`, these
    are taken whole, and an adapter reads only the last step of an episode.
    """

    def __init__(self, envs: Sequence[Adapter], horizon: int | None, release: Callable[[], None]) -> None:
        super().__init__(envs, horizon, release)
        self._slots: Slots = envs[0].env.slots
        self._slots.playing[:] = False
        self._reads_whole = type(envs[0].observations.own) is gymnasium.spaces.Box and not envs[0].has_functions

    def ready(self, index: int) -> bool:
        return self._slots.ready(index)

    @guarded
    def step(self, actions: np.ndarray) -> Step:
        slots, playing = self._slots, self._slots.playing.copy()
        slots.step(self.envs[0].actions.unflatten(actions))
        observations = np.zeros((self.size, *self.observation_space.shape))
        costs = np.zeros((self.size, len(self.cost_names)))
        going_on = slots.playing
        if self._reads_whole and going_on.any():
            self._reads_whole = all(self._is_whole(name) for name in self.cost_names)
            if self._reads_whole:
                observations[going_on] = np.reshape(slots.observations, observations.shape)[going_on]
                costs[going_on] = np.transpose([slots.info[name] for name in self.cost_names])[going_on]
        for index in np.flatnonzero(playing & ~going_on if self._reads_whole else playing).tolist():
            observations[index], *_, info = self.envs[index].step(actions[index])
            costs[index] = info["costs"]
        terminated, truncated = np.logical_and([slots.terminated, slots.truncated], playing)
        return Step(observations, np.where(playing, slots.rewards, 0.0), costs, terminated, truncated)

    def _is_whole(self, key: str) -> bool:
        """Whether `info` has one number under this key for each copy that goes on."""
        info, going_on = self._slots.info, self._slots.playing
        return key in info and np.shape(info[key]) == (self.size,) and info.get(f"_{key}", going_on)[going_on].all()
