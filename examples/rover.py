"""A rover with two budgets: its battery, and the heat in its motor.

It has 40 minutes to get as far as it can. The battery drains with the square of the throttle, and faster uphill and
on loose ground. A fan cools the motor, and runs on the battery too. The driver sees the ground and feels the breeze,
and so saves the throttle for firm ground and the fan for still air; the rover's sensors record neither. A policy
that copies the driver's controls therefore breaks both budgets. Told only of the battery, it spares the fan and
overheats. Told only of the heat, it runs the fan and drains the battery.

Run this file to write the driver's log, `rover.csv`. `rover_optimum.py` works out the best return within the limits.
"""

import csv
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

MINUTES = 40
SLOPES = (0.0, 0.5, 1.0)
GRIP = BREEZE = (0.5, 1.5)
"""Each is drawn evenly from this range every minute, and is not observed."""
AIR, SAFE = 30, 50
"""Temperatures, in °C."""


def minute(slope: Any, throttle: Any, fan: Any, grip: Any, breeze: Any) -> tuple[Any, Any, Any]:
    """Metres driven, joules used, and the motor's degrees above the safe temperature. It takes arrays too."""
    load = (1 + slope) * throttle**2 / grip
    temperature = AIR + (70 + 30 * load) * np.exp(-2 * fan) / breeze
    return 10 * throttle, 6000 * load + 600 * fan, np.maximum(temperature - SAFE, 0)


class Rover(gymnasium.Env):
    """Observation: the slope. Actions: the throttle and the fan."""

    def __init__(self) -> None:
        self.observation_space = gymnasium.spaces.Box(0, 1, (1,), dtype=np.float64)
        self.action_space = gymnasium.spaces.Box(0, 1, (2,), dtype=np.float64)

    def _observe(self) -> np.ndarray:
        self.slope = SLOPES[self.np_random.integers(len(SLOPES))]
        self.grip, self.breeze = self.np_random.uniform(*GRIP), self.np_random.uniform(*BREEZE)
        return np.array([self.slope])

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        return self._observe(), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        metres, battery, heat = minute(self.slope, float(action[0]), float(action[1]), self.grip, self.breeze)
        return self._observe(), metres, False, False, {"battery": battery, "heat": heat}


def make_env() -> gymnasium.Env:
    return gymnasium.wrappers.TimeLimit(Rover(), MINUTES)


def driver(rover: Rover) -> np.ndarray:
    """Throttle in proportion to the distance that a joule buys, and as much fan as holds the motor's temperature."""
    controls = 0.6 * rover.grip / (1 + rover.slope), 0.45 - np.log(rover.breeze) / 2
    return np.clip(controls + rover.np_random.normal(0, 0.02, 2), 0, 1)


def write_log(path: Path, episodes: int = 30) -> None:
    rover = Rover()
    with path.open("w", newline="") as file:
        log = csv.writer(file, lineterminator="\n")
        log.writerow(["episode", "obs_0", "action_0", "action_1", "battery", "heat", "reward"])
        for episode in range(episodes):
            observation, _ = rover.reset(seed=episode)
            for _ in range(MINUTES):
                action = driver(rover)
                following, reward, _, _, info = rover.step(action)
                log.writerow([episode, *(f"{value:.3f}" for value in (*observation, *action, *info.values(), reward))])
                observation = following


if __name__ == "__main__":
    write_log(Path(__file__).with_suffix(".csv"))
