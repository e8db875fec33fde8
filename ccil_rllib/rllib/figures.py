"""An iteration's figures, as `train()` returns them and curves keep them."""

from typing import Any

import numpy as np

from ccil_rllib.play.training_tracker import Tracker
from ccil_rllib.problem.problem import Problem
from ccil_rllib.verdict.metrics import score, worst_cost


def limit_array(limits: dict[str, float | None]) -> np.ndarray:
    """Infinite where a cost has no limit."""
    return np.array([np.inf if limit is None else limit for limit in limits.values()])


def iteration_figures(own: dict[str, Any], tracker: Tracker, problem: Problem) -> dict[str, float]:
    """With the method's `own`. A figure that each cost has is that of the cost which is worst against its limit;
    with several costs, each one's also stands under `FIGURE/NAME`."""
    costs = dict(zip(problem.limits, tracker.episode_cost.tolist(), strict=True))
    figures = {"env_steps": tracker.env_steps, "limit": limit_array(problem.limits), **own}
    if tracker.cost_rates is not None:
        figures |= {"return": tracker.episode_return, "cost": tracker.episode_cost}
        figures |= {"cost_rate": tracker.cost_rates, "episode_length": tracker.episode_length}
        figures["r_pen"] = score(tracker.episode_return, costs, problem.expert_return, problem.limits)["r_pen"]
    worst = list(costs).index(worst_cost(costs, problem.limits))
    for key, values in list(figures.items()):
        if isinstance(values, np.ndarray):
            figures[key] = float(values[worst])
            if len(costs) > 1:
                figures |= {f"{key}/{name}": float(value) for name, value in zip(costs, values, strict=True)}
    return {key: value for key, value in figures.items() if value is not None and value != np.inf}
