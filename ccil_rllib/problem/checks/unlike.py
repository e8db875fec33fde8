"""Episodes that are unlike the rest of their log: stalled, idle, far too long or cut short. It needs no simulator."""

from collections.abc import Iterator

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.leaving_out import as_flags, labels_of
from ccil_rllib.demos.request import listed
from ccil_rllib.problem.checks.finding import Finding

_LEAST_EPISODES, _MOST_NAMED = 4, 200
_WINDOWS = 10
"""In a typical episode."""
_STILL = 0.15
"""Of the usual movement within a window."""


def check_episodes(demos: Demonstrations) -> Iterator[Finding]:
    if len(demos.lengths) < _LEAST_EPISODES:
        return
    kinds, unlike = [], np.zeros(len(demos.lengths), dtype=bool)
    labels = np.array(labels_of(demos), dtype=object)
    for kind, found in _kinds(demos):
        if (found := found & ~unlike).any():
            kinds.append(f"{kind}: {listed(list(labels[found]), 20)}")
            unlike |= found
    if unlike.any() and not unlike.all():
        totals = zip(demos.cost_names, demos.episode_cost_table.T, strict=True)
        effects = [
            f" With them an episode's mean {name}, which is its limit, is {costs.mean():.4g}, "
            f"and without them {costs[~unlike].mean():.4g}."
            for name, costs in totals
        ]
        flags = as_flags(list(labels[unlike][:_MOST_NAMED]))
        yield Finding(
            f"{demos.name}: {unlike.sum()} of the {len(unlike)} episodes are unlike the rest ({'; '.join(kinds)})."
            f"{''.join(effects)} They are imitated too. To leave them out, give {flags}.",
            False,
        )


def _kinds(demos: Demonstrations) -> Iterator[tuple[str, np.ndarray]]:
    yield "stalled, with an observation that stops moving", _stand_still(demos, demos.observations)
    yield "idle, with an action that stops changing", _stand_still(demos, demos.actions)
    lengths = np.log(demos.lengths)
    excess = lengths - np.median(lengths)
    is_far = np.abs(excess) > 6 * _deviation(lengths)
    yield "far longer", is_far & (excess > np.log(2))
    fell = demos.terminated
    if fell is None or not fell.any():
        yield "cut short", is_far & (excess < np.log(0.8))
    elif fell.mean() > 0.5:  # the rest reach their goal. Where the rest reach a time limit, an early end is the task's
        timed_out = demos.lengths == demos.lengths.max()
        yield "cut short", (is_far & (excess < np.log(0.5))) | (~fell & ~timed_out & (excess < 0))
    else:
        yield "cut short", ~fell & is_far & (excess < np.log(0.8))


def _deviation(values: np.ndarray) -> float:
    """A standard deviation that half of the values cannot move: from the narrowest range that holds the other half."""
    ranked, half = np.sort(values), len(values) // 2
    return float((ranked[half:] - ranked[: len(values) - half]).min() / 1.35 * (1 + 10 / len(values)))


def _stand_still(demos: Demonstrations, values: np.ndarray) -> np.ndarray:
    """Where the usual episode also comes to rest, as a regulator's does or a key is held down, it takes more."""
    is_whole = not (values % 1).any()  # whole numbers often repeat by chance
    shares = _still_shares(demos, values, 0 if is_whole else 0.5)
    usual = np.median(shares)
    return (shares - usual > max(0.25 + 2 * usual, 6 * _deviation(shares))) & (shares >= 0.5 * is_whole)


def _still_shares(demos: Demonstrations, values: np.ndarray, pause: float) -> np.ndarray:
    """The share of each episode that its longest standstill takes. One that ends counts `pause` times.

    Each column is measured against its usual movement, and a clock is left out.
    """
    window = max(int(np.median(demos.lengths)) // _WINDOWS, 4)
    movements = []
    for episode in np.split(values, demos.starts[1:]):
        size = min(window, len(episode))
        movements.append(episode[len(episode) % size :].reshape(-1, size, values.shape[1]).std(axis=1, dtype=float))
    usual = np.median([movement.mean(axis=0) for movement in movements], axis=0)
    whole = np.concatenate(
        [one for one, length in zip(movements, demos.lengths, strict=True) if length >= window] or movements
    )
    is_clock = np.ptp(whole, axis=0) < 0.05 * usual
    if not (counts := (usual > 0) & ~is_clock).any():
        return np.zeros(len(movements))
    shares = []
    for movement, length in zip(movements, demos.lengths, strict=True):
        is_still = (movement[:, counts] / usual[counts]).mean(axis=1) < _STILL
        runs = np.diff(np.flatnonzero(np.diff(np.r_[0, is_still, 0])))[::2]
        longest = max(pause * runs.max(initial=0), runs[-1] if is_still[-1] else 0)
        shares.append(longest / len(movement) if longest >= 2 and length >= 3 * window else 0)
    return np.array(shares)
