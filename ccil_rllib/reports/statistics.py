"""Aggregates over tasks and seeds, after Agarwal et al. (2021). A method's scores are one array of seeds per task."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import trim_mean

Scores = Sequence[np.ndarray]
_RESAMPLES = 2000


def _resample(scores: Scores, rng: np.random.Generator) -> list[np.ndarray]:
    """Seeds are drawn with replacement within each task."""
    return [rng.choice(seeds, (_RESAMPLES, len(seeds))) for seeds in scores]


def interquartile_mean(scores: Scores) -> tuple[float, tuple[float, float] | None]:
    """The mean of the middle half of all runs, with a 95% stratified bootstrap interval.

    With one seed of each task there is nothing to resample, and so no interval.
    """
    estimate = float(trim_mean(np.concatenate(scores), 0.25))
    if max(map(len, scores)) < 2:
        return estimate, None
    draws = trim_mean(np.concatenate(_resample(scores, np.random.default_rng(0)), axis=1), 0.25, axis=1)
    low, high = np.percentile(draws, [2.5, 97.5])
    return estimate, (float(low), float(high))


def probability_of_improvement(first: Scores, second: Scores) -> float:
    """That a random run of `first` beats one of `second` on a random task. A tie counts half."""
    return float(np.mean([(np.sign(x[:, None] - y).mean() + 1) / 2 for x, y in zip(first, second, strict=True)]))
