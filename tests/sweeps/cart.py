"""A user's environment with two costs and an argument, which opens a file by a relative path, and its logs."""

import contextlib
import os
from pathlib import Path

import gymnasium
import numpy as np


class Cart(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(-1, 1, (1,), dtype=np.float64)
    action_space = gymnasium.spaces.Box(0, 2, (1,), dtype=np.float64)

    def __init__(self, mass, Grit):
        self.mass, self.grit = mass, Grit * float(Path("road.txt").read_text())

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.np_random.uniform(-1, 1, 1), {}

    def step(self, action):
        costs = {"power": self.mass * action[0], "Wear": self.grit * action[0]}
        return self.np_random.uniform(-1, 1, 1), action[0], False, False, costs


def make_env(mass=1, Grit=1):
    return gymnasium.wrappers.TimeLimit(Cart(mass, Grit), 10)


class DiesOnce(gymnasium.Env):
    """Its process exits once CCIL has a checkpoint, if the file that CCIL_TEST_FUSE names can be removed."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,), dtype=np.float64)
    action_space = gymnasium.spaces.Box(-1, 1, (1,), dtype=np.float64)
    lifetime = 0

    def reset(self, *, seed=None, options=None):
        self.time = 0.0
        return np.zeros(1), {}

    def step(self, action):
        self.time, self.lifetime = self.time + 1, self.lifetime + 1
        if self.lifetime == 150 and any(Path.cwd().glob("out/runs/*dies*ccil*/curve.csv")):
            with contextlib.suppress(FileNotFoundError):
                Path(os.environ["CCIL_TEST_FUSE"]).unlink()
                os._exit(1)
        return np.full(1, self.time), 1.0, False, self.time == 10, {"cost": 1.0}


def dies_once():
    return DiesOnce()


def write_inputs(folder):
    """Returns its keys for a sweep file. Each of six trips costs 100 power and 0.02 Wear."""
    (folder / "road.txt").write_text("2")
    rng = np.random.default_rng(0)
    for day in (1, 2):
        steps = [(trip, rng.uniform(-1, 1), throttle) for trip in range(3) for throttle in (-0.5, 0.5) * 5]
        rows = "".join(f"{trip},{slope},{u},{10 * (u + 1)},{0.002 * (u + 1)},{u + 1}\n" for trip, slope, u in steps)
        (folder / f"day{day}.csv").write_text(f"trip,slope,throttle,power,Wear,reward\n{rows}")
    return {
        "env_args": {"mass": 10, "Grit": 0.001},
        "cost": ["power", "Wear"],
        "demos": ["day1.csv", "day[2-9].csv"],
        "columns": {"episode": "trip", "obs": ["slope"], "action": "throttle"},
        "demo_actions": "unit",
    }
