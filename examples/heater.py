"""A water heater under a PI controller: a small plant whose expert acts on the past.

Each episode has its own setpoint and its own draw of cold water, which no sensor measures. The controller's
integrator finds the power that the draw needs. The cost is the energy used.
"""

import gymnasium
import numpy as np

STEPS, SETTLED = 100, 25
COLD, SENSOR_NOISE = 15.0, 0.2


class Heater(gymnasium.Env):
    """Observation: the water's temperature and the setpoint. Action: the share of full power."""

    def __init__(self, draw: float = 1.0) -> None:
        """`draw` scales the flow of cold water."""
        self.observation_space = gymnasium.spaces.Box(0, 100, (2,), dtype=np.float64)
        self.action_space = gymnasium.spaces.Box(0, 1, (1,), dtype=np.float64)
        self.draw = draw

    def _observe(self) -> np.ndarray:
        return np.array([self.temperature + self.np_random.normal(0, SENSOR_NOISE), self.setpoint])

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.setpoint, self.temperature = self.np_random.uniform(45, 60), self.np_random.uniform(35, 45)
        self.flow, self.errors = self.draw * self.np_random.uniform(0.02, 0.06), list[float]()
        return self._observe(), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        power = float(action[0])
        self.temperature += 4 * power - self.flow * (self.temperature - COLD)
        self.errors.append(error := abs(self.setpoint - self.temperature))
        info = {"cost": power, "settled_error": np.mean(self.errors[-SETTLED:])}
        return self._observe(), -error, False, len(self.errors) == STEPS, info


def make_env(draw: float = 1.0) -> gymnasium.Env:
    return Heater(draw)


class PI:
    def __init__(self) -> None:
        self.integral = 0.0

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        error = observation[1] - observation[0]
        self.integral += 0.004 * error
        return np.clip([0.05 * error + self.integral], 0, 1)
