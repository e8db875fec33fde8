"""Choosing the episodes of a log that were driven cheaply, and not merely begun in an easy place.

An episode's adjusted cost is what it would have cost from an average start. The start's part is predicted from the
first observation by a regression that has not seen that episode.
"""

from collections.abc import Mapping

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations

_RIDGES = 1e-4, 1e-3, 1e-2, 0.1, 1.0
_TELLING = 0.95
"""The starts are allowed for only if they bring the error under this share, which chance seldom does."""
_LANDMARKS, _WIDTHS = 200, (0.5, 2.0)
"""A curved fit has a bump round each of so many starts. Its squared width is a share of the mean squared distance."""
_FEWEST, _LEAST_SHARE = 3, 0.1


def adjusted_costs(demos: Demonstrations) -> np.ndarray:
    """(episodes, costs). They have the same mean as the costs, once episodes that were cut short are prorated."""
    finished = demos.terminated if demos.terminated is not None and demos.terminated.mean() > 0.5 else False
    prorated = np.where(finished, 1, np.maximum(np.median(demos.lengths) / demos.lengths, 1))
    starts = demos.observations[demos.starts].astype(float)
    return np.column_stack([_from_an_average_start(costs * prorated, starts) for costs in demos.episode_cost_table.T])


def _from_an_average_start(costs: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """It works on logarithms, because a hard start multiplies a careless driver's cost as it does a careful one's."""
    starts = starts[:, np.ptp(starts, axis=0) > 0]
    if not (starts.size and np.ptp(costs)):
        return costs
    shift = 0.1 * costs.std() - min(costs.min(), 0)
    linear = (starts - starts.mean(0)) / starts.std(0)
    distances = np.column_stack([np.square(linear - landmark).sum(1) for landmark in linear[:_LANDMARKS]])
    designs = [linear, *(np.exp(-distances / (width * distances.mean())) for width in _WIDTHS)]
    logs = np.log(costs + shift)
    best = min((errors for inputs in designs for errors in _left_out_errors(inputs, logs)), key=np.linalg.norm)
    if best.std() > _TELLING * logs.std():
        return costs
    ratios = np.exp(best)
    return ratios / ratios.mean() * (costs.mean() + shift) - shift


def _left_out_errors(inputs: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
    """For each ridge, each row's error under a fit to all the other rows."""
    count, targets = len(targets), targets - targets.mean()
    directions, sizes, _ = np.linalg.svd(inputs - inputs.mean(0), full_matrices=False)
    errors = []
    for ridge in _RIDGES:
        shrunk = directions * (sizes**2 / (sizes**2 + ridge * count))
        leverage = 1 / count + (shrunk * directions).sum(1)
        errors.append((targets - shrunk @ (directions.T @ targets)) / (1 - leverage))
    return errors


def cheap_episodes(demos: Demonstrations, limits: Mapping[str, float]) -> np.ndarray:
    """The numbers of the episodes to learn from: all, if the log keeps the limits.

    Otherwise those whose own adjusted costs do, since a clone follows the majority of its episodes and not their mean.
    Where those are too few to learn from, the cheapest tenth.
    """
    count = len(demos.lengths)
    if all(demos.mean_costs[name] <= limit for name, limit in limits.items()):
        return np.arange(count)
    costs = adjusted_costs(demos)[:, [demos.cost_names.index(name) for name in limits]]
    excess = costs - np.array(list(limits.values()))
    worst = (excess / np.where(np.ptp(costs, axis=0) > 0, costs.std(0), 1)).max(1)
    enough = max((worst <= 0).sum(), _FEWEST, int(_LEAST_SHARE * count))
    return np.sort(np.argsort(worst, kind="stable")[:enough])
