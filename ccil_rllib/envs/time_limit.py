"""Setting an environment's time limit, and finding out what it is."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import gymnasium

from ccil_rllib.envs.adapter import Adapter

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


def find_horizon(env: Adapter, make_spare: Callable[[], Adapter]) -> int | None:
    """The time limit in the policy's steps, if there is a fixed one.

    A wrapper outside the limit may take several inner steps for each of its own, so a spare copy's are counted.
    """
    clocks = _clocks(env)
    if not clocks or clocks[-1][0] is env.env:
        return clocks[0][1] if clocks else None
    with contextlib.closing(make_spare()) as spare:
        clocks = _clocks(spare)
        counters = [_Counter(layer) for layer, _ in clocks]
        spare.reset(seed=0)
        if any(counter.take() for counter in counters):  # a reset that takes steps may take more another time
            return None
        strides: list[set[int]] = [set() for _ in clocks]
        for step in range(_TRIAL_STEPS):
            ended = any(spare.step(spare.actions.middle)[2:4])
            if not (ended and step):  # an episode's last step may be short
                for seen, counter in zip(strides, counters, strict=True):
                    seen.add(counter.take())
            if ended:
                break
    if any(len(seen) > 1 or 0 in seen for seen in strides):
        return None
    return min(math.ceil(limit / min(seen)) for (_, limit), seen in zip(clocks, strides, strict=True))


def _clocks(adapter: Adapter) -> list[tuple[gymnasium.Env, int]]:
    """The layers that have a limit, from the outside in. `spec` shows one only after `gymnasium.make`."""
    env = adapter.env
    clocks: list[tuple[gymnasium.Env, int]] = []
    while isinstance(env, gymnasium.Wrapper):
        if limit := vars(env).get("_max_episode_steps"):
            clocks.append((env, limit))
        env = env.env
    own = (env.spec and env.spec.max_episode_steps) or 0
    return clocks or ([(env, own)] if own > 0 else [])


class _Counter:
    """Stands in for a layer's `step`."""

    def __init__(self, layer: Any) -> None:
        self._count, self._step, layer.step = 0, layer.step, self

    def __call__(self, action: Any) -> Any:
        self._count += 1
        return self._step(action)

    def take(self) -> int:
        count, self._count = self._count, 0
        return count
