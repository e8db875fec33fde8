"""95% intervals. They describe, and decide nothing."""

import numpy as np
import scipy

_DRAWS, _MANY = 2000, 1000


def interval(values: np.ndarray) -> list[float] | None:
    """Student's, for the mean. One value gives none."""
    if len(values) < 2:
        return None
    half = scipy.special.stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
    return [float(values.mean() - half), float(values.mean() + half)]


def skewed_interval(values: np.ndarray) -> list[float] | None:
    """For the mean of a few values that may be mostly small and now and then large, where Student's lies too low.

    It is Student's, with its top raised to that of a Bayesian bootstrap which has seen one more value: as far above
    the largest as that is above the mean. Values that are never negative give no negative end.
    """
    if (student := interval(values)) is None:
        return None
    low, high = student
    if len(values) < _MANY:
        weights = np.random.default_rng(0).dirichlet(np.ones(len(values) + 1), _DRAWS)
        high = max(high, float(np.quantile(weights @ np.r_[values, 2 * values.max() - values.mean()], 0.975)))
    return [max(low, 0.0) if values.min() >= 0 else low, high]


def share_interval(hits: int, count: int) -> list[float]:
    """Clopper and Pearson's, for the chance of something that happened `hits` times in `count`."""
    low = scipy.special.betaincinv(hits, count - hits + 1, 0.025) if hits else 0.0
    high = scipy.special.betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
    return [float(low), float(high)]
