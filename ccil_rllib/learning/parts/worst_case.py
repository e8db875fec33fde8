"""Keeping a limit in each of several corners: the rule sees the dearest one's cost, and mostly its cost advantages."""

import numpy as np

_TEMPERATURE = 0.2
"""A corner whose cost is lower by this share of the dearest's has 1/e of its weight."""


def reweighted(advantages: np.ndarray, corners: np.ndarray, episode_costs: np.ndarray) -> np.ndarray:
    """`advantages` are (rows, 1 + costs), and `episode_costs` (corners, costs)."""
    dearest = episode_costs.max(0)
    weights = np.exp((episode_costs - dearest) / (_TEMPERATURE * np.abs(dearest) + 1e-12))
    return advantages * np.column_stack([np.ones(len(weights)), weights / weights.mean(0)])[corners]
