"""A Gymnasium `VectorEnv`, in any autoreset mode, as copies whose episodes start and end separately."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from ccil_rllib.errors import UserError


class Slots:
    """It knows where each copy of the vector environment is in its episode, whichever way that resets them."""

    def __init__(self, env: VectorEnv) -> None:
        self.env = env
        # Gymnasium's own classes write their mode into metadata that all instances of an environment share.
        mode = getattr(env.unwrapped, "autoreset_mode", env.metadata.get("autoreset_mode"))
        self._mode = AutoresetMode(mode or AutoresetMode.NEXT_STEP)
        self._takes_seeds = isinstance(env.unwrapped, SyncVectorEnv | AsyncVectorEnv)
        self.resets_one = self._takes_seeds or self._mode is AutoresetMode.DISABLED
        """It takes the option `reset_mask`. Otherwise one copy starts only after its own episode, or with them all."""
        self.playing = np.zeros(env.num_envs, bool)
        """The copies that are in an episode which `start` gave out."""
        self._fresh = np.zeros_like(self.playing)
        self._ended = np.zeros_like(self.playing)
        self._space = batch_space(env.single_observation_space, env.num_envs)
        self.observations: Any = None

    def ready(self, index: int) -> bool:
        return self.resets_one or self._fresh[index] or self._is_alone(index)

    def _is_alone(self, index: int) -> bool:
        return np.count_nonzero(self.playing) == self.playing[index]

    def start(self, index: int, seed: int | None) -> tuple[Any, dict]:
        """Begin an episode in a copy that is ready. One that has reset itself does not use the seed."""
        size = self.env.num_envs
        seeds: Any = [seed] * size if self._takes_seeds else seed
        if self._is_alone(index):
            self.observations, self.info = self.env.reset(seed=seeds)
            self._fresh[:], self._ended[:] = True, False
        elif self.resets_one:
            self.observations, self.info = self.env.reset(seed=seeds, options={"reset_mask": np.arange(size) == index})
        else:
            assert self._fresh[index], "the copy is not ready"
        self.playing[index], self._fresh[index] = True, False
        return self._observation(index), _row(self.info, index)

    def step(self, actions: Any) -> None:
        result: tuple = self.env.step(actions)
        self.observations, rewards, *cost, terminated, truncated, self.info = result
        if cost:
            self.info = {"cost": cost[0], **self.info}
        self.rewards, self.terminated, self.truncated = np.ravel(rewards), np.ravel(terminated), np.ravel(truncated)
        ended = np.logical_or(self.terminated, self.truncated)
        self._fresh = ended.copy() if self._mode is AutoresetMode.SAME_STEP else self._ended
        self._ended = ended
        self.playing &= ~ended

    def result(self, index: int) -> tuple[Any, Any, bool, bool, dict]:
        """Return one copy's part of the last step, with the true last observation and `info` where it ended."""
        observation, info = self._observation(index), _row(self.info, index)
        if self._ended[index] and ("final_obs" in info) != (self._mode is AutoresetMode.SAME_STEP):
            raise UserError(
                "A VectorEnv that resets in the step that ends an episode must give that episode's last observation "
                'as info["final_obs"], and set metadata["autoreset_mode"] to AutoresetMode.SAME_STEP.'
            )
        if self._ended[index]:
            observation = info.get("final_obs", observation)
            info |= info.get("final_info") or {}
        return observation, self.rewards[index], bool(self.terminated[index]), bool(self.truncated[index]), info

    def _observation(self, index: int) -> Any:
        return next(islice(iterate(self._space, self.observations), index, None))


class Slot(gymnasium.Env):
    """One copy of a vector environment. If that has others, its batch steps them all before it steps each slot."""

    def __init__(self, slots: Slots, index: int) -> None:
        self.slots, self._index, self.env = slots, index, slots.env
        self.observation_space, self.action_space = self.env.single_observation_space, self.env.single_action_space
        self.metadata = self.env.metadata
        self._max_episode_steps = getattr(self.unwrapped, "max_episode_steps", None)
        if hasattr(self.unwrapped, "action_masks"):
            self.action_masks = lambda: self.unwrapped.action_masks()[index]

    @property
    def unwrapped(self) -> Any:
        return self.env.unwrapped

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        return self.slots.start(self._index, seed)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict]:
        if self.env.num_envs == 1:
            self.slots.step(concatenate(self.action_space, [action], create_empty_array(self.action_space)))
        return self.slots.result(self._index)

    def render(self) -> Any:
        frames: Any = self.env.render()
        return None if frames is None else frames[self._index]

    def close(self) -> None:
        self.env.close()


def split(env: gymnasium.Env | VectorEnv) -> list[gymnasium.Env]:
    """Return each of an environment's copies as an environment."""
    if not isinstance(env, VectorEnv):
        return [env]
    if type(env) is SyncVectorEnv:  # It would only step them one after another.
        return list(env.envs)
    slots = Slots(env)
    return [Slot(slots, index) for index in range(env.num_envs)]


def _row(values: Any, index: int) -> Any:
    """Take one copy's part of a vector `info`, in which `_KEY` says which copies have KEY.

    A single value for the whole batch is left out, so that it is never taken for each copy's cost.
    """
    if not isinstance(values, Mapping):
        return values[index]
    return {
        key: _row(value, index)
        for key, value in values.items()
        if (isinstance(value, Mapping | list | tuple) or getattr(value, "ndim", 0) > 0)
        and not str(key).startswith("_")
        and (f"_{key}" not in values or values[f"_{key}"][index])
    }
