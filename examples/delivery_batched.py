"""The van of `delivery.py` as a Gymnasium `VectorEnv`, which steps all its copies with a few NumPy operations.

One copy gives the same episode for a seed as the single van does, so `delivery.csv` is its log too.
"""

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

MINUTES, LAP = 40, 10.0
TOWN, TOWN_SPEED = (6.0, 7.0), 0.4


class Fleet(gymnasium.vector.VectorEnv):
    """A van whose episode has ended is reset by the next step, which is Gymnasium's default."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    max_episode_steps = MINUTES

    def __init__(self, num_envs: int, tariff: float = 1.0) -> None:
        self.num_envs, self.tariff = num_envs, tariff
        self.single_observation_space = gymnasium.spaces.Box(0, np.array([LAP, 1, 1]), dtype=np.float64)
        self.single_action_space = gymnasium.spaces.Box(0, 1, (1,), dtype=np.float64)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def _observe(self) -> np.ndarray:
        self.fuel_price = 1 / self.np_random.triangular(0.2, 1, 1.8, self.num_envs)
        near_town = (TOWN[0] - 0.5 < self.position) & (self.position < TOWN[1])
        return np.array([self.position, self.speed, near_town]).T

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.position = self.np_random.uniform(0, LAP, self.num_envs)
        self.speed, self.minute = np.zeros((2, self.num_envs))
        return self._observe(), {}

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict]:
        throttle = actions[:, 0]
        fuel = self.tariff * self.fuel_price * throttle**2
        self.speed += 0.6 * (throttle - self.speed)
        self.position = (self.position + self.speed) % LAP
        in_town = (TOWN[0] < self.position) & (self.position < TOWN[1])
        rewards = self.speed - 5 * np.maximum(self.speed - TOWN_SPEED, 0) * in_town
        self.minute += 1
        restarting = self.minute > MINUTES
        if restarting.any():
            self.position[restarting] = self.np_random.uniform(0, LAP, restarting.sum())
            for values in (self.speed, self.minute, fuel, rewards):
                values[restarting] = 0
        return self._observe(), rewards, np.zeros(self.num_envs, bool), self.minute == MINUTES, {"cost": fuel}


def make_env(num_envs: int, tariff: float = 1.0) -> Fleet:
    return Fleet(num_envs, tariff)
