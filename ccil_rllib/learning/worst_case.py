"""Keeping a limit in each of several corners: the rule sees the dearest one's cost, and mostly its cost advantages."""

import numpy as np

_TEMPERATURE = 0.2
"""A corner whose cost is lower by this share of the dearest's has 1/e of its weight."""


def weights(episode_costs: np.ndarray) -> np.ndarray:
    """Of each corner's cost advantages, with a mean of 1. Both are (corners, costs)."""
    dearest = episode_costs.max(0)
    shares = np.exp((episode_costs - dearest) / (_TEMPERATURE * np.abs(dearest) + 1e-12))
    return shares / shares.mean(0)
