"""Brings any environment to one form: flat observations, five-value steps, `info["cost"]`."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.errors import UserError

CostFunction = Callable[[Any, Any, Any, dict], float]
"""cost(observation, action, next_observation, info), on the environment's own unflattened values."""


class Adapter(gymnasium.Wrapper):
    def __init__(self, env: gymnasium.Env, cost: str | CostFunction | None) -> None:
        super().__init__(env)
        space = env.observation_space
        if not space.is_np_flattenable:
            raise UserError(f"The observation space {space} cannot be flattened to a vector of fixed size.")
        size = gymnasium.spaces.flatdim(space)
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (size,), dtype=np.float64)
        self.horizon = _time_limit(env)
        self._cost = cost
        self._last: Any = None

    def _flat(self, observation: Any) -> np.ndarray:
        flat = np.array(gymnasium.spaces.flatten(self.env.observation_space, observation), dtype=np.float64)
        if flat.shape != self.observation_space.shape:
            raise UserError(
                f"The environment gave an observation of {flat.size} values, "
                f"but its observation space is {self.env.observation_space}."
            )
        if callable(self._cost):
            self._last = deepcopy(observation)  # an environment may change its observation in place
        return flat

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        observation, info = self.env.reset(seed=seed)
        return self._flat(observation), info

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict]:
        space = self.action_space
        action = int(action) if not space.shape else np.array(action, dtype=space.dtype).reshape(space.shape)
        result: tuple = self.env.step(action)
        if len(result) not in (5, 6):
            raise UserError(
                f"The environment's step returned {len(result)} values. Return (observation, reward, "
                "terminated, truncated, info), or six with the cost after the reward."
            )
        observation, reward, *_, terminated, truncated, info = result
        if callable(self._cost):
            cost = self._cost(self._last, action, observation, info)
        elif self._cost is None and len(result) == 6:
            cost = result[2]
        elif (key := self._cost or "cost") in info:
            cost = info[key]
        else:
            raise UserError(
                f"The environment's step has no cost signal: '{key}' is not among its info keys "
                f"({', '.join(map(str, info)) or 'none'}). Report it on every step, or name its source "
                "with --cost KEY or --cost FILE.py:FUNCTION."
            )
        try:
            cost = float(np.asarray(cost).item())
        except (TypeError, ValueError):
            raise UserError(f"A step's cost must be one number, but it was {cost!r}.") from None
        return self._flat(observation), reward, terminated, truncated, {**info, "cost": cost}


def _time_limit(env: gymnasium.Env) -> int | None:
    """A wrapper's limit does not show in `spec` unless the environment came from `gymnasium.make`."""
    limits = []
    while isinstance(env, gymnasium.Wrapper):
        limits.append(vars(env).get("_max_episode_steps"))
        env = env.env
    return min(filter(None, limits), default=env.spec.max_episode_steps if env.spec else None)


class TimeLimit(gymnasium.Wrapper):
    """Unlike Gymnasium's own, it lets six-value steps through."""

    def __init__(self, env: gymnasium.Env, steps: int) -> None:
        super().__init__(env)
        self._max_episode_steps, self._steps = steps, 0

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        self._steps = 0
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        *rest, truncated, info = self.env.step(action)
        self._steps += 1
        return *rest, truncated or self._steps >= self._max_episode_steps, info
