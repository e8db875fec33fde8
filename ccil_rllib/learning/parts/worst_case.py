"""Keeping a limit in each of several corners: the rule sees the dearest one's cost, and mostly its cost advantages."""

import numpy as np

_TEMPERATURE = 0.2
"""A corner whose cost is lower by this share of the dearest's has 1/e of its weight."""


def reweighted(advantages: np.ndarray, corners: np.ndarray, episode_costs: np.ndarray) -> np.ndarray:
    """`advantages` are (rows, 1 + costs), and `episode_costs` (corners, costs).

    The critics are not told the corner, so each corner's advantages are centred first.
    """
    dearest = episode_costs.max(0)
    weights = np.exp((episode_costs - dearest) / (_TEMPERATURE * np.abs(dearest) + 1e-12))
    weights = np.column_stack([np.ones(len(weights)), weights / weights.mean(0)])
    result = advantages.copy()
    for corner in np.unique(corners):
        own = advantages[corners == corner]
        result[corners == corner] = (own - own.mean(0)) * weights[corner]
    return result
