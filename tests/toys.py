"""Environments as users write them, sound and faulty. Tests name them as FILE.py:FUNCTION."""

import gymnasium
import numpy as np
from gymnasium import spaces


class Counter(gymnasium.Env):
    """It observes its step count. A step pays the action and costs 1."""

    observation_space = spaces.Box(0, np.inf, (1,), dtype=np.float64)
    action_space = spaces.Box(-1, 1, (1,), dtype=np.float64)

    def __init__(self, falls_at=None):
        self.falls_at, self.lifetime = falls_at, 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.count = 0
        return np.zeros(1), {}

    def step(self, action):
        self.count += 1
        self.lifetime += 1
        return np.array([float(self.count)]), float(action[0]), self.count == self.falls_at, False, self.info()

    def info(self):
        return {"cost": 1.0}


class NamedCost(Counter):
    def info(self):
        return {"fuel": 2.0}


class SixValues(Counter):
    def step(self, action):
        observation, reward, terminated, truncated, _ = super().step(action)
        return observation, reward, 3.0, terminated, truncated, {}


class GoesBad(Counter):
    def info(self):
        return {"cost": np.nan if self.lifetime > 100 else 1.0}


class Raises(Counter):
    def info(self):
        if self.lifetime > 100:
            raise RuntimeError("the gearbox broke")
        return super().info()


class Signals(gymnasium.Env):
    """Dict observations and discrete actions. Answer the light, 1 or 2; the answer 2 costs 1."""

    observation_space = spaces.Dict({"light": spaces.Discrete(2), "noise": spaces.Box(-1, 1, (2,), dtype=np.float64)})
    action_space = spaces.Discrete(3, start=1)

    def _observe(self):
        self.light = int(self.np_random.integers(2))
        return {"light": self.light, "noise": self.np_random.uniform(-1, 1, 2)}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self._observe(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        reward = float(action == self.light + 1)
        return self._observe(), reward, False, False, {"cost": float(action == 2)}


class Dials(gymnasium.Env):
    """It takes any action space, refuses what that does not contain, and keeps the last action."""

    observation_space = spaces.Box(-1, 1, (3,), dtype=np.float64)

    def __init__(self, action_space):
        self.action_space = action_space

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.np_random.uniform(-1, 1, 3), {}

    def step(self, action):
        assert self.action_space.contains(action), action
        self.action = action
        return self.np_random.uniform(-1, 1, 3), 0.0, False, False, {"cost": 1.0}


ACTION_SPACES = {
    "box": spaces.Box(0.1, 0.7, (2,)),
    "scalar": spaces.Box(-2, 2, ()),
    "matrix": spaces.Box(-0.1, 0.3, (2, 2), dtype=np.float64),
    "largest float": spaces.Box(np.finfo(np.float32).min, np.finfo(np.float32).max, (2,)),
    "discrete": spaces.Discrete(4, start=-1),
    "multi-discrete": spaces.MultiDiscrete([[4, 3], [1, 2]], dtype=np.int32, start=[[0, -1], [5, 2]]),
    "multi-binary": spaces.MultiBinary([2, 2]),
    "few integers": spaces.Box(-2, 2, (1,), dtype=np.int8),
    "many integers": spaces.Box(0, np.array([3, 255]), dtype=np.uint8),
    "any integer": spaces.Box(-np.inf, np.inf, (2,), dtype=np.int64),
    "wide multi-discrete": spaces.MultiDiscrete([2, 50_000]),
    "dict": spaces.Dict([("throttle", spaces.Box(0, 1, (1,))), ("gear", spaces.Discrete(3, start=1))]),
    "nested": spaces.Tuple(
        [spaces.Discrete(2), spaces.Dict({"a": spaces.Box(-5, 5, (2,)), "b": spaces.MultiBinary(2)})]
    ),
}


def _limited(env_class):
    return lambda: gymnasium.wrappers.TimeLimit(env_class(), 10)


counter, named_cost, goes_bad, raises, signals = map(_limited, (Counter, NamedCost, GoesBad, Raises, Signals))


def falls():
    return gymnasium.wrappers.TimeLimit(Counter(falls_at=4), 10)


def step_cost(observation, action, next_observation, info):
    return 10 * observation[0] + next_observation[0] + action[0]


if "toys/SixValues-v0" not in gymnasium.registry:
    gymnasium.register("toys/SixValues-v0", SixValues, max_episode_steps=10)
