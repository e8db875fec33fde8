"""Whether episodes are independent draws from one distribution, as the test assumes.

If they are, then any shuffle of them is as likely as the order in which they came. So a pattern is real if it is
stronger than in each of 10,000 shuffles, which chance gives once in 10,000 times, whatever the distribution.
"""

import numpy as np

DRIFT, SHARED, COPIES_DIFFER, CARRIED = "drift", "shared", "copies differ", "carried"
_SHUFFLES, _AT_ONCE = 10_000, 50
_TIE = 1e-4
"""Relative. A smaller difference is rounding."""
_LEAST_CARRIED, _LEAST_DRIFT = 0.4, 0.4
"""Correlations. A physics engine's leftovers can decide which way a chaotic episode goes, and mean no more."""


def alike(first: np.ndarray, second: np.ndarray | float) -> np.ndarray:
    return np.abs(first - second) <= _TIE * np.maximum(np.abs(first), np.abs(second))


def dependence(values: np.ndarray, groups: np.ndarray | None = None) -> str | None:
    """The pattern in a table of (copies, episodes in the order of play), if it has one.

    Episodes are compared only within their `groups`, such as those that had the same seed. NaN is a missing value.
    """
    members = [np.flatnonzero(groups == g) for g in np.unique(groups)] if groups is not None else [slice(None)]
    raw, residuals, ranks = values.ravel().astype(float), np.zeros(values.size), np.zeros(values.size)
    for group in members:
        missing = np.isnan(raw[group])
        usual = np.sort(raw[group])[(~missing).sum() // 2] if not missing.all() else 0.0
        raw[group] = np.where(missing, usual, raw[group])
        residuals[group] = np.where(alike(raw[group], usual), 0, raw[group] - usual)
        ranks[group] = _centred_ranks(residuals[group])
        residuals[group] -= residuals[group].mean()
    if min(values.shape) < 2 or not ranks.any():
        return None
    columns = np.stack([residuals, ranks, _centred_ranks(raw)])
    seen = _patterns(columns.reshape(3, 1, *values.shape))[:, 0]
    unmatched, rng = np.ones(len(seen), bool), np.random.default_rng(0)
    unmatched[4:] = seen[4:] > _LEAST_CARRIED
    for _ in range(_SHUFFLES // _AT_ONCE):
        order = np.tile(np.arange(values.size), (_AT_ONCE, 1))
        for group in members:
            order[:, group] = rng.permuted(order[:, group], axis=1)
        unmatched &= _patterns(columns[:, order].reshape(3, -1, *values.shape)).max(1) < seen * (1 - 1e-9)
        if not unmatched.any():
            return None
    if unmatched[0] and seen[0] > _LEAST_DRIFT:
        return DRIFT
    found = [
        name
        for name, real in zip((SHARED, SHARED, COPIES_DIFFER, CARRIED, CARRIED), unmatched[1:], strict=True)
        if real
    ]
    return found[0] if found else DRIFT


def _patterns(tables: np.ndarray) -> np.ndarray:
    """The strength of each, for the residuals, their ranks and the values' ranks as (shuffles, copies, episodes)."""
    residuals, ranks, raw_ranks = tables
    together, time = ranks.sum(1), np.arange(ranks.shape[2]) - (ranks.shape[2] - 1) / 2
    return np.array(
        [
            _correlation(together, time[None]),
            np.square(residuals.sum(1)).sum(1),  # a rare, large event in all copies at once
            np.square(together).sum(1),
            np.square(ranks.sum(2)).sum(1),
            _correlation(ranks[..., 1:], ranks[..., :-1]),
            _correlation(ranks[..., 1:], raw_ranks[..., :-1]),
        ]
    )


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Its size, for each row of values that are centred already."""
    first, second = first.reshape(len(first), -1), second.reshape(len(second), -1)
    return np.abs((first * second).sum(1)) / np.sqrt(np.square(first).sum(1) * np.square(second).sum(1) + 1e-30)


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")) / len(values) - 1


def shifted(before: np.ndarray, after: np.ndarray) -> bool:
    """A sign test of paired values. Chance passes it less than once in 10,000 times."""
    signs = np.sign(after - before)[~alike(before, after)]
    return bool(abs(signs.sum()) > 4.5 * np.sqrt(len(signs)))
