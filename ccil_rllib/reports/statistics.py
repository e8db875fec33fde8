"""Aggregates over tasks and seeds, after Agarwal et al. (2021). A method's scores are one array of seeds per task.

Intervals are 95% stratified bootstrap ones. With one seed of each task there is nothing to resample, and so none.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.stats import trim_mean

from ccil_rllib.verdict.statistics.intervals import interval

Scores = Sequence[np.ndarray]
Estimate = tuple[float, tuple[float, float] | None]
_RESAMPLES, _ENDS = 2000, [2.5, 97.5]


def mean_and_margin(values: pd.Series) -> tuple[float, float]:
    """Return the mean over seeds, and half of Student's 95% interval for it, which is NaN for one seed."""
    low, high = interval(values.to_numpy()) or (np.nan, np.nan)
    return values.mean(), (high - low) / 2


def _resample(scores: Scores, rng: np.random.Generator) -> list[np.ndarray]:
    """Seeds are drawn with replacement within each task."""
    return [rng.choice(seeds, (_RESAMPLES, len(seeds))) for seeds in scores]


def _with_interval(estimate: float, draws: np.ndarray, scores: Scores) -> Estimate:
    low, high = np.percentile(draws, _ENDS)
    return estimate, (float(low), float(high)) if max(map(len, scores)) > 1 else None


def interquartile_mean(scores: Scores) -> Estimate:
    """Return the mean of the middle half of all runs."""

    def middle(tasks: Scores) -> np.ndarray:
        return trim_mean(np.concatenate(tasks, axis=-1), 0.25, axis=-1)

    return _with_interval(float(middle(scores)), middle(_resample(scores, np.random.default_rng(0))), scores)


def _wins(first: Scores, second: Scores) -> np.ndarray:
    """Seeds run along the last axis."""
    signs = (np.sign(x[..., None] - y[..., None, :]).mean((-1, -2)) for x, y in zip(first, second, strict=True))
    return (np.mean(list(signs), axis=0) + 1) / 2


def probability_of_improvement(first: Scores, second: Scores) -> float:
    """Return the chance that a random run of `first` beats one of `second` on a random task. A tie counts half."""
    return float(_wins(first, second))


def improvement(first: Scores, second: Scores) -> Estimate:
    """Return that probability with its interval, for which each method's seeds are drawn apart."""
    rng = np.random.default_rng(0)
    draws = _wins(_resample(first, rng), _resample(second, rng))
    return _with_interval(probability_of_improvement(first, second), draws, [*first, *second])


def performance_profile(scores: Scores, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the share of runs above each level, averaged over the tasks, and its (2, levels) band."""

    def shares(tasks: Scores) -> np.ndarray:
        return np.mean([(seeds[..., None] > levels).mean(-2) for seeds in tasks], axis=0)

    draws = shares(_resample(scores, np.random.default_rng(0)))
    return shares(scores), np.percentile(draws, _ENDS, axis=0) if max(map(len, scores)) > 1 else None
