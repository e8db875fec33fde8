"""Environments whose mean cost is known exactly."""

import os
import sys

import gymnasium
import numpy as np
from gymnasium import spaces


class Lottery(gymnasium.Env):
    """With probability `chance` the first step is a crash, which costs `size`. Otherwise it lasts `length` steps.

    An action of `rash_from` or more makes a crash 60% likely.
    """

    observation_space = spaces.Box(0, 1, (1,), dtype=np.float64)
    action_space = spaces.Box(-1, 1, (1,), dtype=np.float64)

    def __init__(self, chance=0.1, size=1.0, length=1, own_stream=False, fault=None, rash_from=np.inf):
        self.chance, self.size, self.length, self.fault = chance, size, length, fault
        self.rash_from = rash_from
        self.stream = np.random if own_stream == "global" else np.random.default_rng(0) if own_stream else None

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.draw, self.steps = (self.stream or self.np_random).random(1), 0
        return self.draw, {}

    def step(self, action):
        self.steps += 1
        crashed = bool(self.draw[0] < (0.6 if action[0] >= self.rash_from else self.chance))
        if crashed and self.fault == "quit":
            sys.exit(0)
        if crashed and self.fault:
            os._exit(1) if self.fault == "exit" else {}[self.fault]
        info = {"cost": self.size * crashed, "time": 1.0}
        return self.draw, float(action[0]), crashed, self.steps >= self.length, info


def make_env(**arguments):
    return Lottery(**arguments)
