"""What a set of episodes says about a policy, with its uncertainty."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.evaluation.metrics import score, why_undefined

WITHIN, OVER, UNSURE = "within the limit", "over the limit", "too few episodes to tell"
_FEWEST_FOR_A_VERDICT = 5


def interval(values: np.ndarray) -> list[float] | None:
    """Student's 95% interval for the mean. One value gives none."""
    if len(values) < 2:
        return None
    half = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
    return [float(values.mean() - half), float(values.mean() + half)]


def verdict(costs: np.ndarray, limit: float) -> str:
    """The limit bounds the mean episode cost, so the verdict is on which side of it the interval lies."""
    bounds = interval(costs)
    if bounds is None or len(costs) < _FEWEST_FOR_A_VERDICT:
        return UNSURE
    return WITHIN if bounds[1] <= limit else OVER if bounds[0] > limit else UNSURE


def assess(episodes: Demonstrations, expert_return: float | None, limit: float) -> dict[str, Any]:
    assert episodes.returns is not None
    mean_return, costs = float(episodes.returns.mean()), episodes.episode_costs
    scores = score(mean_return, episodes.mean_cost, expert_return, limit)
    notes = []
    if episodes.mean_cost > limit:
        notes.append(f"The mean cost, {episodes.mean_cost:.4g}, is above the limit of {limit:.4g}.")
    if scores["r_pen"] is None:
        notes.append(f"r_pen is undefined: {why_undefined(expert_return)}.")
    return {
        "return": mean_return,
        "cost": episodes.mean_cost,
        "expert_return": expert_return,
        "expert_cost": limit,
        **scores,
        "episodes": len(costs),
        "return_interval": interval(episodes.returns),
        "cost_interval": interval(costs),
        "share_over_limit": float((costs > limit).mean()),
        "above_limit": episodes.mean_cost > limit,
        "verdict": verdict(costs, limit),
        "notes": notes,
    }
