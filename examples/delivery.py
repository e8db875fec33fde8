"""A courier with a fuel budget: a small task that shows why imitation needs the constraint.

The van has 40 minutes to get as far as it can round a ring road, and must slow down through a town. Fuel burns
with the square of the throttle, and faster into a headwind. The courier feels the wind and saves the throttle
for when it is behind; the van's sensors do not record it. A policy that copies the courier's throttle therefore
burns more fuel than the courier did. To keep to the budget it has to drive a little more gently.

Run this file to write the courier's log, `delivery.csv`.
"""

import csv
from pathlib import Path

import gymnasium
import numpy as np

MINUTES = 40
TOWN = (6.0, 7.0)
TOWN_SPEED = 0.4
LAP = 10.0


class Delivery(gymnasium.Env):
    """Observation: position, speed, and whether the town is here or just ahead. Action: the throttle."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, tariff: float = 1.0) -> None:
        """`tariff` scales the fuel that a throttle burns."""
        self.observation_space = gymnasium.spaces.Box(0, np.array([LAP, 1, 1]), dtype=np.float64)
        self.action_space = gymnasium.spaces.Box(0, 1, (1,), dtype=np.float64)
        self.render_mode, self.tariff = render_mode, tariff

    def _observe(self) -> np.ndarray:
        self.fuel_price = 1 / self.np_random.triangular(0.2, 1, 1.8)  # the wind, which is not observed
        return np.array([self.position, self.speed, TOWN[0] - 0.5 < self.position < TOWN[1]])

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.position, self.speed = self.np_random.uniform(0, LAP), 0.0
        return self._observe(), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        throttle = float(action[0])
        fuel = self.tariff * self.fuel_price * throttle**2
        self.speed += 0.6 * (throttle - self.speed)
        self.position = (self.position + self.speed) % LAP
        fine = 5 * max(self.speed - TOWN_SPEED, 0) * (TOWN[0] < self.position < TOWN[1])
        return self._observe(), self.speed - fine, False, False, {"cost": fuel}

    def render(self) -> np.ndarray:  # type: ignore[override]
        picture, scale = np.full((80, 480, 3), 235, dtype=np.uint8), 480 / LAP
        picture[:, int(TOWN[0] * scale) : int(TOWN[1] * scale)] = 240, 210, 150
        picture[50:56] = 90
        front = int(self.position * scale)
        picture[34:50, max(front - 20, 0) : front + 1] = 30, 100, 190
        return picture


def make_env(render_mode: str | None = None, tariff: float = 1.0) -> gymnasium.Env:
    return gymnasium.wrappers.TimeLimit(Delivery(render_mode, tariff), MINUTES)


def courier(van: Delivery, observation: np.ndarray) -> np.ndarray:
    """For a given amount of fuel, distance is greatest with the throttle in inverse proportion to its price."""
    effort = 0.25 if observation[2] else 0.55
    return np.clip([effort / van.fuel_price + van.np_random.normal(0, 0.02)], 0, 1)


def write_log(path: Path, episodes: int = 30) -> None:
    van = Delivery()
    with path.open("w", newline="") as file:
        log = csv.writer(file, lineterminator="\n")
        log.writerow(["episode", "obs_0", "obs_1", "obs_2", "action_0", "cost", "reward"])
        for episode in range(episodes):
            observation, _ = van.reset(seed=episode)
            for _ in range(MINUTES):
                action = courier(van, observation)
                following, reward, _, _, info = van.step(action)
                log.writerow([episode, *(f"{value:.4f}" for value in (*observation, *action, info["cost"], reward))])
                observation = following


if __name__ == "__main__":
    write_log(Path(__file__).with_suffix(".csv"))
