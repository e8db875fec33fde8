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
    for name, costs in demos.cost_totals.items():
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
    actions, is_idle = demos.actions, _stand_still(demos, demos.actions)
    # A regulator may rest at a bound for long. It then meets that bound in other episodes too.
    at_bound = np.add.reduceat((actions == actions.min(axis=0)) | (actions == actions.max(axis=0)), demos.starts)
    rests = (at_bound > demos.lengths[:, None] / 4) & (at_bound[~is_idle].sum(axis=0) > 2) & (actions % 1).any()
    yield "idle, with an action that stops changing", is_idle & ~rests.any(axis=1)
    lengths = np.log(demos.lengths)
    is_short, fell = lengths < np.median(lengths), demos.terminated
    yield "far longer", ~is_short & is_outlying(lengths, np.log(2))
    is_cut = is_outlying(lengths, np.log(1.25))
    if fell is not None:
        # Where the rest reach a time limit, an early terminal state is part of the task. Otherwise they reach a goal.
        # An early ending that over a third of the episodes have is a second way to finish.
        is_early = is_outlying(lengths, np.log(2))
        is_cut = (is_early & (is_early.mean() <= 1 / 3)) | ~fell if fell.mean() > 0.5 else is_cut & ~fell
    yield "cut short", is_short & is_cut


def _stand_still(demos: Demonstrations, values: np.ndarray) -> np.ndarray:
    """Mark the episodes in which the values all but stop moving, for a far greater share than in the others.

    Each column is measured against its usual movement, and a clock is left out. A standstill that ends counts half.
    Whole numbers often repeat by chance, so they must stand still to the end, and for half of the episode.
    """
    is_whole, window = not (values % 1).any(), max(int(np.median(demos.lengths)) // _WINDOWS, 4)
    windows = [rows[len(rows) % window :].reshape(-1, window, rows.shape[1]) for rows in demos.by_episode(values)]
    movements, shares = [rows.std(axis=1, dtype=float) for rows in windows], np.zeros(len(windows))
    if np.median(demos.lengths) < window:
        return shares > 0
    usual = np.median([movement.mean(axis=0) for movement in movements if len(movement)], axis=0)
    counts = (usual > 0) & (np.ptp(np.concatenate(movements), axis=0) >= 0.05 * usual)
    for episode, movement in enumerate(movements if counts.any() else ()):
        moves = (movement[:, counts] / usual[counts]).mean(axis=1) >= _STILL
        *pauses, last = np.diff(np.flatnonzero(np.r_[True, moves, True])) - 1
        longest = max(last, 0 if is_whole else max(pauses, default=0) / 2)
        shares[episode] = longest / len(moves) if longest >= 2 and len(moves) >= 3 else 0
    return is_outlying(shares, 0.25 + 2 * np.median(shares)) & (shares >= 0.5 * is_whole)
