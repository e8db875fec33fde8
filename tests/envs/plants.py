"""One small plant, with the faults and habits that users' simulators have as arguments."""

from pathlib import Path

import gymnasium
import numpy as np
from gymnasium import spaces


class Boiler(gymnasium.Env):
    """Gas costs its price times the flame. A cold snap, drawn at reset, adds `snap` at the fifth step.

    `weather` says what draws the snap: the seed, an unseeded generator, one with a fixed seed, or NumPy's global one.
    """

    observation_space = spaces.Box(-np.inf, np.inf, (2,), dtype=np.float64)
    action_space = spaces.Box(0, 1, (1,), dtype=np.float64)

    def __init__(
        self, price=1.0, tariff=None, loss=0.1, length=10, snap=3.0, chance=0.2, weather="seed", site=0.0, wear=0.0,
        comfort=1.0, rounding=0.0,
    ):  # fmt: skip
        self.price = float(Path(tariff).read_text()) if tariff else price
        self.price *= 1 + site * np.random.default_rng().uniform(-1, 1)
        self.loss, self.length, self.snap, self.chance, self.wear = loss, length, snap, chance, wear
        self.comfort, self.rounding, self.days = comfort, 1 + rounding, 0
        self.weather = {
            "unseeded": np.random.default_rng(),
            "fixed": np.random.default_rng(7),
            "global": np.random,
        }.get(weather)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.days, self.hour, self.heat = self.days + 1, 0, self.np_random.uniform(0, 2)
        self.cold = (self.weather or self.np_random).random() < self.chance
        return np.array([self.heat, 0.0]), {}

    def step(self, action):
        self.hour += 1
        self.heat = self.rounding * ((1 - self.loss) * self.heat + 0.2 * action[0])
        gas = self.price * action[0] * self.np_random.uniform(0.5, 1.5) * (1 + self.wear * self.days)
        cost = self.rounding * gas + self.snap * (self.cold and self.hour == 5)
        reward = -self.comfort * abs(self.heat - 1)
        return np.array([self.heat, self.hour]), reward, False, self.hour >= self.length, {"cost": cost}


class Chaos(Boiler):
    """The logistic map, which doubles any error at each step."""

    def step(self, action):
        self.hour += 1
        share = self.heat / 2 * self.rounding
        self.heat = 2 * 3.99 * share * (1 - share)
        return np.array([self.heat, 0.0]), self.heat, False, self.hour >= 90, {"cost": self.price * (self.heat > 1)}


def make_env(**arguments):
    return Boiler(**arguments)
