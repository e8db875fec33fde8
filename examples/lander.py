"""Gymnasium's LunarLander with fuel as the cost, and a pilot written as rules. It needs the `lander` extra.

The simulator is used as it comes, by its id `LunarLander-v3`. docs/own-task.md has the commands.
"""

import numpy as np

IDLE, TURN_LEFT, MAIN_ENGINE, TURN_RIGHT = range(4)
FUEL = {IDLE: 0.0, TURN_LEFT: 0.1, MAIN_ENGINE: 1.0, TURN_RIGHT: 0.1}


def fuel(observation: np.ndarray, action: int, next_observation: np.ndarray, info: dict) -> float:
    """The main engine burns ten times as much as a side engine, as in the simulator's own reward."""
    return FUEL[int(action)]


def pilot(observation: np.ndarray) -> int:
    """Lean so as to drift towards the pad, and sink the more slowly the nearer the ground and the further the pad."""
    x, height, drift, climb, lean, spin, left_leg, right_leg = observation
    if left_leg or right_leg:
        return MAIN_ENGINE if climb < -0.15 else IDLE
    wanted_drift = np.clip(-0.6 * x, -0.3, 0.3)
    wanted_lean = np.clip(1.2 * (drift - wanted_drift), -0.4, 0.4)
    wanted_climb = -np.clip(0.1 + 0.5 * (height - abs(x)), 0, 0.5)
    turn = 0.6 * (wanted_lean - lean) - 0.7 * spin
    if wanted_climb - climb > max(abs(turn) - 0.05, 0):
        return MAIN_ENGINE
    return IDLE if abs(turn) < 0.04 else TURN_LEFT if turn > 0 else TURN_RIGHT
