"""The best mean return that any policy on the rover's sensors can have within the driver's limits.

No minute affects the next, so a policy comes down to how often it takes each action on each slope. Return and costs
are linear in those frequencies, which makes this a linear program. It uses nothing of ccil-rllib.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from rover import BREEZE, GRIP, MINUTES, SLOPES, minute
from scipy.optimize import linprog


def midpoints(low: float, high: float, count: int = 30) -> np.ndarray:
    return low + (np.arange(count) + 0.5) * (high - low) / count


def best_return(battery: float, heat: float, settings: int = 51) -> float:
    """With so many settings of each control."""
    controls = np.linspace(0, 1, settings)
    grid = np.meshgrid(SLOPES, controls, controls, midpoints(*GRIP), midpoints(*BREEZE), indexing="ij", sparse=True)
    metres, *costs = (MINUTES * values.mean((3, 4)).ravel() for values in np.broadcast_arrays(*minute(*grid)))
    on_each_slope = np.kron(np.eye(len(SLOPES)), np.ones(settings**2))
    return -linprog(-metres, costs, [battery, heat], on_each_slope, np.full(len(SLOPES), 1 / len(SLOPES))).fun


if __name__ == "__main__":
    driver = pd.read_csv(Path(__file__).with_name("rover.csv")).groupby("episode").sum().mean()
    print(f"The driver: return {driver.reward:.1f}, battery {driver.battery:.0f}, heat {driver.heat:.1f}")
    print(f"The best return on the rover's sensors within those: {best_return(driver.battery, driver.heat):.1f}")
