"""An iteration's figures, as `train()` returns them and curves keep them."""

from typing import Any

import numpy as np

from ccil_rllib.evaluation.metrics import score
from ccil_rllib.evaluation.training_tracker import Tracker
from ccil_rllib.learning.constraint import excess
from ccil_rllib.problems.problem import Problem


def limit_array(limits: dict[str, float | None]) -> np.ndarray:
    """Infinite where a cost has no limit."""
    return np.array([np.inf if limit is None else limit for limit in limits.values()])


def limits_of(problem: Any) -> dict[str, float | None]:
    return problem.limits if hasattr(problem, "limits") else {"cost": problem.limit}


def iteration_figures(own: dict[str, Any], tracker: Tracker, problem: Problem) -> dict[str, float]:
    """With the method's `own`. A figure that each cost has is that of the cost which is worst against its limit;
    with several costs, each one's also stands under `FIGURE/NAME`."""
    names, limits = list(limits_of(problem)), limit_array(limits_of(problem))
    figures = {"env_steps": tracker.env_steps, "limit": limits, **own}
    if tracker.cost_rates is not None:
        figures |= {"return": tracker.episode_return, "cost": tracker.episode_cost}
        figures |= {"cost_rate": tracker.cost_rates, "episode_length": tracker.episode_length}
        cost, limit = float(tracker.episode_cost[0]), float(limits[0])
        figures["r_pen"] = score(tracker.episode_return, cost, problem.expert_return, limit)["r_pen"]
    worst = excess(tracker.episode_cost, limits).argmax()
    for key, values in list(figures.items()):
        if isinstance(values, np.ndarray):
            figures[key] = float(values[worst])
            if len(names) > 1:
                figures |= {f"{key}/{name}": float(value) for name, value in zip(names, values, strict=True)}
    return {key: value for key, value in figures.items() if value is not None and value != np.inf}
