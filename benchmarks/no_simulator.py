"""`--no-simulator` on logs that mix careful and careless drivers, beside BC on all episodes and on the cheaper half.

Each log has 60 episodes, and a careful driver has each with a chance of 0.35. The limit is 10% over that driver's
true mean cost. Each policy is then played in the simulator that it never saw. Give the seeds as arguments.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

import ccil_rllib
from benchmarks.common import print_table
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.native import write_native
from examples import delivery

EPISODES, CAREFUL_SHARE, ROOM, PLAYED = 60, 0.35, 1.1, 100
Driver = Callable[[np.ndarray], Any]


class Puck(gymnasium.Env):
    """It is pushed to the origin from 1 to 8 metres away, so the start decides most of the cost: the squared push."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = gymnasium.spaces.Box(-1, 1, (2,), np.float64)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        angle = self.np_random.uniform(0, 2 * np.pi)
        self.place = self.np_random.uniform(1, 8) * np.array([np.cos(angle), np.sin(angle)])
        return self.place, {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        self.place = self.place + 0.5 * action + self.np_random.normal(0, 0.02, 2)
        home = bool(np.hypot(*self.place) < 0.4)
        return self.place, float(home), home, False, {"cost": float(action @ action)}


class Cooler(gymnasium.Env):
    """A compressor, on or off, must keep a store under 5 °C. The day's heat sets most of the cost."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = gymnasium.spaces.Discrete(2)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.inside, self.outside = self.np_random.uniform(2, 4), self.np_random.uniform(10, 35)
        return np.array([self.inside, self.outside]), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict]:
        self.inside += 0.04 * (self.outside - self.inside) - 1.8 * int(action) + self.np_random.normal(0, 0.05)
        return np.array([self.inside, self.outside]), float(self.inside < 5), False, False, {"cost": float(action)}


def van_driver(effort: float) -> Driver:
    return lambda seen: np.array([0.25 if seen[2] else effort])


def pusher(force: float) -> Driver:
    return lambda seen: -force * seen / np.hypot(*seen)


def thermostat(setpoint: float) -> Driver:
    return lambda seen: int(seen[0] > setpoint)


TASKS: dict[str, tuple[gymnasium.Env, Driver, Driver]] = {
    "Van": (delivery.make_env(), van_driver(0.45), van_driver(0.7)),
    "Puck": (gymnasium.wrappers.TimeLimit(Puck(), 60), pusher(0.5), pusher(0.9)),
    "Cooler": (gymnasium.wrappers.TimeLimit(Cooler(), 50), thermostat(3.5), thermostat(-1.0)),
}
"""A simulator, its careful driver and its careless one."""


def played(env: gymnasium.Env, drivers: list[Driver], first_seed: int) -> Demonstrations:
    steps: list[tuple] = []
    lengths, endings = [], []
    for number, driver in enumerate(drivers):
        seen, before, over = env.reset(seed=first_seed + number)[0], len(steps), False
        while not over:
            action = driver(seen)
            following, reward, terminated, truncated, info = env.step(action)
            steps.append((seen, np.atleast_1d(action), info["cost"], reward))
            seen, over = following, terminated or truncated
        lengths.append(len(steps) - before)
        endings.append(terminated)
    observations, actions, costs, rewards = map(np.array, zip(*steps, strict=True))
    return Demonstrations(observations, actions, costs, np.array(lengths), np.array(endings), rewards=rewards)


def measure(task: str, seed: int) -> dict[str, tuple[float, float]]:
    """For each way of cloning: its cost over the limit, and its return over the careful driver's."""
    env, careful, careless = TASKS[task]
    model = played(env, [careful] * PLAYED, 10**6)
    limit, is_careful = ROOM * model.mean_cost, np.random.default_rng(seed).random(EPISODES) < CAREFUL_SHARE
    log = played(env, [careful if flag else careless for flag in is_careful], 1000 * seed)
    half = log.select(np.sort(np.argsort(log.episode_costs)[: EPISODES // 2]))
    figures = {}
    for way, shown, settings in (("All", log, {}), ("Half", half, {}), ("Ours", log, {"cost_limit": limit})):
        with tempfile.TemporaryDirectory() as folder:
            path, out = Path(folder, "log.npz"), Path(folder, "run")
            write_native(shown, path)
            ccil_rllib.train(None, "bc", demos=str(path), out=out, seed=seed, settings=settings)
            result = played(env, [ccil_rllib.load_policy(out).act] * PLAYED, 10**6)
        figures[way] = result.mean_cost / limit, float(result.mean_return or 0) / float(model.mean_return or 1)
    return figures


def row(task: str, seeds: list[int]) -> list[str]:
    results, cells = [measure(task, seed) for seed in seeds], [task]
    for way in results[0]:
        costs, returns = np.array([result[way] for result in results]).T
        cells.append(f"{costs.mean():.2f} ({(costs <= 1.02).sum()} of {len(seeds)}), {returns.mean():.0%}")
    return cells


if __name__ == "__main__":
    print("Each cell: cost over the limit (runs within it), and the share of the careful driver's return.")
    header = ["Task", "BC on all", "BC on the cheaper half", "With --cost-limit"]
    print_table(header, (row(task, list(map(int, sys.argv[1:])) or [1, 2, 3]) for task in TASKS))
