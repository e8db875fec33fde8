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
        counts = [[counter.count for counter in counters]]
        while len(counts) <= _TRIAL_STEPS and not any(spare.step(spare.actions.middle)[2:4]):
            counts.append([counter.count for counter in counters])
        horizons = []
        for (_, limit), counter, (start, *later) in zip(clocks, counters, zip(*counts, strict=True), strict=True):
            # Where the first step ended the episode, its count is all that there is to go by.
            strides = {b - a for a, b in zip([start, *later], later, strict=False)} or {counter.count - start}
            if len(strides) > 1:
                return None
            horizons += [math.ceil((limit - start) / stride) for stride in strides if stride]
        return min(horizons, default=None)


def _clocks(adapter: Adapter) -> list[tuple[gymnasium.Env, int]]:
    """The layers that have a limit, from the outside in. `spec` shows one only after `gymnasium.make`."""
    env, clocks = adapter.env, []
    while isinstance(env, gymnasium.Wrapper):
        if limit := vars(env).get("_max_episode_steps"):
            clocks.append((env, limit))
        env = env.env
    if not clocks and env.spec and (env.spec.max_episode_steps or 0) > 0:
        return [(env, env.spec.max_episode_steps)]
    return clocks


class _Counter:
    def __init__(self, layer: Any) -> None:
        self.count, self._step, layer.step = 0, layer.step, self

    def __call__(self, action: Any) -> Any:
        self.count += 1
        return self._step(action)
