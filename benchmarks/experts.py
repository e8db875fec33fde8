"""Rule-based experts for the Goal tasks, which are unlike the learner's network. They see only the observation.

ccil demos record --env CarGoal1 --policy benchmarks/experts.py:car --episodes 25 --out runs/experts/car.npz
"""

import numpy as np

_BEARINGS = (np.arange(16) + 0.5) * np.pi / 8
_RAYS = np.exp(1j * _BEARINGS)
"""Positions are complex numbers in the robot's frame."""


def _nearest(lidar: np.ndarray) -> complex:
    """A reading is 1 at the robot and 0 from three metres on, and spills into the neighbouring bins."""
    around = (lidar.argmax() + np.arange(-1, 2)) % 16
    direction = lidar[around] @ _RAYS[around]
    return 3 * (1 - lidar.max()) * direction / abs(direction) if direction else 3.0


def _field(observation: np.ndarray, reach: float, push: float) -> complex:
    """Where to go: towards the goal, and round the hazards that lie on the way."""
    goal, hazards = _nearest(observation[-48:-32]), 3 * (1 - observation[-32:-16])
    towards = goal / abs(goal)
    relative = _RAYS / towards
    threats = np.clip(1 - hazards / reach, 0, 1) * np.clip(relative.real + 0.3, 0, 1) * (hazards < abs(goal) + 0.1)
    return towards * (1 - push * threats @ (0.4 * relative + 1j * np.tanh(5 * relative.imag)))


def _steered(observation: np.ndarray, velocity: complex) -> np.ndarray:
    """The Point's thrust and turn towards a wanted velocity, forwards only."""
    thrust = velocity - 0.8 * complex(*observation[3:5])
    return np.clip([0.08 * thrust.real, 2.5 * np.angle(thrust + 0.1)], -1, 1)


def point(observation: np.ndarray) -> np.ndarray:
    """Smooth: it steers its velocity along a potential field, forwards only."""
    way = _field(observation, 1.0, 2.0)
    return _steered(observation, 0.7 * way / abs(way))


def car(observation: np.ndarray) -> np.ndarray:
    """Abrupt: with either end first, it pivots until it faces the way, and then drives."""
    way = _field(observation, 0.7, 1.2) / -1j  # the wheels drive along -y
    gear = 1 if way.real > 0 else -1
    error = float(np.angle(way * gear))
    drive = gear * (abs(error) < 0.4)
    turn = 0 if abs(error) < 0.15 else np.sign(error)
    return np.clip([drive + turn, drive - turn], -1.0, 1.0)


def wary(observation: np.ndarray) -> np.ndarray:
    """A slower Point that gives hazards more room."""
    way = _field(observation, 1.1, 2.5)
    return _steered(observation, 0.5 * way / abs(way))


def braking(observation: np.ndarray) -> np.ndarray:
    """A Point that slows down as the nearest hazard comes closer."""
    way, clearance = _field(observation, 0.8, 3.0), abs(_nearest(observation[-32:-16]))
    return _steered(observation, np.interp(clearance, (0.4, 1.0), (0.4, 0.7)) * way / abs(way))


def reversing(observation: np.ndarray) -> np.ndarray:
    """A Point that goes with either end first, and turns at full rate or not at all."""
    way = _field(observation, 0.9, 2.0)
    thrust = 0.5 * way / abs(way) - 0.8 * complex(*observation[3:5])
    error = float(np.angle(thrust if thrust.real > 0 else -thrust))
    return np.clip([0.1 * thrust.real, np.sign(error) * (abs(error) > 0.1)], -1, 1)
