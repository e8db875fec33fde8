"""Setting an environment's time limit, and finding out what it is."""

import math
from typing import Any

import gymnasium

from ccil_rllib.envs.simulators.layers import layers, watching

_TRIAL_STEPS = 12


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


def find_horizon(env: gymnasium.Wrapper, action: Any) -> int | None:
    """Return the time limit of an adapted environment in the policy's steps, if there is a fixed one.

    A wrapper outside the limit may take several inner steps for each of its own, so a few steps' are counted.
    """
    clocks = _clocks(env.env)
    if not clocks or clocks[-1][0] is env.env:
        return clocks[0][1] if clocks else None
    strides: list[set[int]] = [set() for _ in clocks]
    with watching([layer for layer, _ in clocks], lambda _: None) as calls:
        env.reset(seed=0)
        if any(map(_take_steps, calls)):  # a reset that takes steps may take more another time
            return None
        for number in range(_TRIAL_STEPS):
            ended = any(env.step(action)[2:4])
            if not (ended and number):  # an episode's last step may be short
                for seen, made in zip(strides, calls, strict=True):
                    seen.add(_take_steps(made))
            if ended:
                break
    if any(len(seen) > 1 or 0 in seen for seen in strides):
        return None
    return min(math.ceil(limit / min(seen)) for (_, limit), seen in zip(clocks, strides, strict=True))


def _clocks(env: gymnasium.Env) -> list[tuple[gymnasium.Env, int]]:
    """Return the layers that have a limit, from the outside in. `spec` shows one only after `gymnasium.make`."""
    *wrappers, core = layers(env)
    clocks = [(layer, limit) for layer in wrappers if (limit := vars(layer).get("_max_episode_steps"))]
    own = (core.spec and core.spec.max_episode_steps) or 0
    return clocks or ([(core, own)] if own > 0 else [])


def _take_steps(calls: list[tuple[str, Any]]) -> int:
    count = sum(name == "step" for name, _ in calls)
    calls.clear()
    return count
