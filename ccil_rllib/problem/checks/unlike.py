"""Episodes that are unlike the rest of their log: stalled, idle, far too long or cut short. It needs no simulator."""

from collections.abc import Iterator

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.leaving_out import as_flags, labels_of
from ccil_rllib.problem.checks.finding import Finding

_LEAST_EPISODES, _MOST_NAMED = 4, 200
_WINDOWS = 10
"""In a typical episode."""
_STILL = 0.15
"""Of the usual movement within a window."""


def check_episodes(demos: Demonstrations) -> Finding | None:
    """Warn of the unlike episodes, with the mean cost with and without them."""
    kinds, unlike = [], np.zeros(len(demos.lengths), dtype=bool)
    for kind, found in _kinds(demos) if len(unlike) >= _LEAST_EPISODES else ():
        if (found & ~unlike).any():
            kinds.append(kind)
            unlike |= found
    if unlike.all():
        return None
    problem = f"they are unlike the rest ({'; '.join(kinds)}), and would be imitated too"
    for name, costs in zip(demos.cost_names, demos.episode_cost_table.T, strict=True):
        rest = costs[~unlike].mean()
        problem += f". With them the mean {name}, its limit, is {costs.mean():.4g}, and without them {rest:.4g}"
    return some_episodes(demos, unlike, problem, certain=False)


def some_episodes(demos: Demonstrations, chosen: np.ndarray, problem: str, certain: object = True) -> Finding | None:
    """Return the finding that the `chosen` episodes have a `problem`, with the flag that leaves them out."""
    labels = [labels_of(demos)[episode] for episode in np.flatnonzero(chosen)[:_MOST_NAMED]]
    if not labels:
        return None
    place = f"{demos.name}, in {chosen.sum()} of the episodes, the first of which is episode {labels[0]}"
    return Finding(
        f"{place}: {problem}." + (not chosen.all()) * f" To go on without them, give {as_flags(labels)}.", bool(certain)
    )


def is_outlying(values: np.ndarray, least: float) -> np.ndarray:
    """Mark the rows that lie six standard deviations from their column's median, and at least `least`.

    The deviation is one that half of the rows cannot move: it comes from the narrowest range that holds the others.
    """
    ranked, half = np.sort(values, axis=0), len(values) // 2
    deviation = (ranked[half:] - ranked[: len(values) - half]).min(axis=0) / 1.35 * (1 + 10 / len(values))
    return (np.abs(values - np.median(values, axis=0)) > np.maximum(6 * deviation, least)) & (len(values) > 2)


def _kinds(demos: Demonstrations) -> Iterator[tuple[str, np.ndarray]]:
    yield "stalled, with an observation that stops moving", _stand_still(demos, demos.observations)
    yield "idle, with an action that stops changing", _stand_still(demos, demos.actions)
    lengths = np.log(demos.lengths)
    is_short, fell = lengths < np.median(lengths), demos.terminated
    yield "far longer", ~is_short & is_outlying(lengths, np.log(2))
    is_cut = is_outlying(lengths, np.log(1.25))
    if fell is not None:
        # Where the rest reach a time limit, an early terminal state is part of the task. Otherwise they reach a goal.
        is_cut = is_outlying(lengths, np.log(2)) | ~fell if fell.mean() > 0.5 else is_cut & ~fell
    yield "cut short", is_short & is_cut


def _stand_still(demos: Demonstrations, values: np.ndarray) -> np.ndarray:
    """Where the usual episode also comes to rest, as a regulator's does or a key is held down, it takes more."""
    is_whole = not (values % 1).any()  # whole numbers often repeat by chance
    shares = _still_shares(demos, values, 0 if is_whole else 0.5)
    usual = np.median(shares)
    return is_outlying(shares, 0.25 + 2 * usual) & (shares >= max(usual, 0.5 * is_whole))


def _still_shares(demos: Demonstrations, values: np.ndarray, pause: float) -> np.ndarray:
    """The share of each episode that its longest standstill takes. One that ends counts `pause` times.

    Each column is measured against its usual movement, and a clock is left out.
    """
    window = max(int(np.median(demos.lengths)) // _WINDOWS, 4)
    movements = []
    for episode in np.split(values, demos.starts[1:]):
        windows = episode[len(episode) % window :].reshape(-1, window, values.shape[1])
        movements.append(windows.std(axis=1, dtype=float))
    if not any(map(len, movements)):
        return np.zeros(len(movements))
    usual = np.median([movement.mean(axis=0) for movement in movements if len(movement)], axis=0)
    counts = (usual > 0) & (np.ptp(np.concatenate(movements), axis=0) >= 0.05 * usual)
    if not counts.any():
        return np.zeros(len(movements))
    shares = []
    for movement in movements:
        is_still = (movement[:, counts] / usual[counts]).mean(axis=1) < _STILL
        *pauses, last = np.diff(np.flatnonzero(np.r_[True, ~is_still, True])) - 1
        longest = max(pause * max(pauses, default=0), last)
        shares.append(longest / len(movement) if longest >= 2 and len(movement) >= 3 else 0)
    return np.array(shares)
