"""A DC motor from gym-electric-motor under a PI speed controller. It needs `pip install "ccil-rllib[motor]"`.

Each episode is a step in the wanted speed, against a load that no sensor measures. The controller's integrator
finds the torque that the load needs, so its action depends on the past. The cost is the heat in the winding.
"""

import gym_electric_motor as gem
import gymnasium
import numpy as np
from gym_electric_motor.physical_systems import EulerSolver, PolynomialStaticLoad
from gym_electric_motor.reference_generators import ConstReferenceGenerator

STEPS, SETTLED, SECONDS = 200, 50, 5e-4
VOLTS, OHMS, HENRIES, FLUX = 60.0, 0.016, 1e-3, 0.165
SPEED_NOISE = 0.3
MOST_AMPERES, CONVERTER_AMPERES = 90.0, 120.0
"""What the controller asks for at most, and what the converter lets through. So no episode's heat reaches 25 J."""


class Motor(gymnasium.Env):
    """Observation: the speed and its error (rad/s), and the current (A). Action: the share of the supply's voltage."""

    def __init__(self, load: float = 1.0) -> None:
        """`load` scales the torque that the machine asks for."""
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (3,), dtype=np.float64)
        self.action_space = gymnasium.spaces.Box(-1, 1, (1,), dtype=np.float64)
        self.machine, self.load = PolynomialStaticLoad({"a": 0.0, "b": 0.0, "c": 0.0, "j_load": 1e-4}), load
        self.drive = gem.make(
            "Cont-SC-PermExDc-v0",
            tau=SECONDS,
            motor={"motor_parameter": {"l_a": HENRIES, "j_rotor": 0.004}},
            load=self.machine,
            ode_solver=EulerSolver(),
            reference_generator=ConstReferenceGenerator("omega"),
            visualization=(),
            constraints=(),
            disable_env_checker=True,
        ).unwrapped

    def _observe(self, state: np.ndarray) -> np.ndarray:
        system = self.drive.physical_system
        self.speed, self.current = (state * system.limits)[[system.state_names.index(name) for name in ("omega", "i")]]
        measured = self.speed + self.np_random.normal(0, SPEED_NOISE)
        return np.array([measured, self.wanted - measured, self.current])

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.wanted, self.errors = self.np_random.uniform(40, 120), list[float]()
        self.machine._b = self.load * self.np_random.uniform(0.02, 0.06)  # N m for each rad/s; it has no setter
        return self._observe(self.drive.reset(seed=seed)[0][0]), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        headroom = np.array([-CONVERTER_AMPERES, CONVERTER_AMPERES]) - self.current
        allowed = (FLUX * self.speed + OHMS * self.current + HENRIES * headroom / SECONDS) / VOLTS
        observation = self._observe(self.drive.step(action.clip(*allowed))[0][0])
        self.errors.append(error := abs(self.wanted - self.speed))
        info = {"cost": OHMS * self.current**2 * SECONDS, "settled_error": np.mean(self.errors[-SETTLED:])}
        return observation, -error * SECONDS, False, len(self.errors) == STEPS, info | {"speed": self.speed}


def make_env(load: float = 1.0) -> gymnasium.Env:
    return Motor(load)


class PI:
    """A PI loop on the speed asks for a current, and a proportional loop sets the voltage that gives it."""

    def __init__(self) -> None:
        self.integral = 0.0

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        speed, error, current = observation
        asked = 3.0 * error + self.integral
        if abs(asked) < MOST_AMPERES:  # no wind-up
            self.integral += 90.0 * error * SECONDS
        asked = np.clip(asked, -MOST_AMPERES, MOST_AMPERES)
        return np.clip([(FLUX * speed + OHMS * current + 0.6 * (asked - current)) / VOLTS], -1, 1)
