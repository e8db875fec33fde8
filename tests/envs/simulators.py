"""Simulators with the habits of real ones."""

import os
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium import spaces


class Cart(gymnasium.Env):
    """Eight steps along a line. A step costs its push, squared."""

    observation_space = spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = spaces.Box(0, 1, (1,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.steps = np.array([self.np_random.uniform(0, 1), self.np_random.uniform(0, 0.2)]), 0
        return self.state.copy(), {}

    def step(self, action):
        self.state[1] += 0.5 * (action[0] - self.state[1])
        self.state[0] += self.state[1]
        self.steps += 1
        return self.state.copy(), 0.0, False, self.steps == 8, self.info(float(action[0]) ** 2)

    def info(self, fuel):
        return {"cost": fuel}


def pusher(observation, rng):
    return rng.uniform(0.2, 1, 1)


class Only(Cart):
    """It refuses to be built twice in a process: at once or, with `ever`, even after it is closed."""

    running = False

    def __init__(self, ever=False, crash=False):
        if Only.running:
            if crash:
                os._exit(9)
            raise RuntimeError("already running")
        Only.running, self.ever = True, ever

    def info(self, fuel):
        return {"cost": fuel, "process": os.getpid()}

    def close(self):
        Only.running = self.ever


class Leaks(Cart):
    """While the file `fault` is there, and a checkpoint in `run` beside it, it fails in the way that it names."""

    def __init__(self, fault):
        self.fault = Path(fault)

    def info(self, fuel):
        if self.fault.exists() and (self.fault.parent / "run/checkpoint.npz").exists():
            exec(self.fault.read_text())
        return {"cost": fuel}


class Gears(gymnasium.Env):
    """In turn the top two of four gears are forbidden, and the bottom two. `place` is where it gives its mask."""

    action_space = spaces.Discrete(4, start=1)

    def __init__(self, place="info"):
        self.place, self.observation_space = place, spaces.Box(0, 9, (2,), np.float64)
        if place == "observation":
            self.observation_space = spaces.Dict({"a": self.observation_space, "action_mask": spaces.MultiBinary(4)})
        if place == "method":
            self.action_masks = self.allowed

    def allowed(self):
        return np.array([self.low, self.low, not self.low, not self.low], dtype=np.int8)

    def observe(self, **info):
        self.low = bool(self.np_random.integers(2))
        observation = np.array([self.steps, self.np_random.uniform()])
        if self.place == "observation":
            observation = {"a": observation, "action_mask": self.allowed()}
        return observation, info | ({"action_mask": self.allowed()} if self.place == "info" else {})

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        return self.observe()

    def step(self, action):
        if not self.allowed()[action - 1]:
            raise ValueError(f"gear {action} is forbidden")
        self.steps += 1
        observation, info = self.observe(cost=float(action))
        return observation, 0.0, False, self.steps == 8, info


def highest_gear(observation, env):
    return 2 if env.low else 4
