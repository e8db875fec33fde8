"""A logged cost against the environment's. An expert may pay far less than a replay does, so size alone says little."""

from collections.abc import Iterator

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.problems.checks.finding import Finding
from ccil_rllib.problems.checks.played import Played, steps_of

_UNITS = (
    "It seems to be in other units, or to be another cost. "
    "Convert it, name the right column with --columns, or give --cost-limit."
)
_EACH_STEP = "Save what each step cost, or give --cost-limit."


def check_cost(demos: Demonstrations, played: Played, name: str, bound: float | None) -> Iterator[Finding]:
    """`bound` is the most that the environment can charge for an episode."""
    logged, own = demos.cost_table[:, demos.cost_names.index(name)], played.cost_names.index(name)
    totals = np.add.reduceat(logged, demos.starts)
    if logged.any() and not np.delete(logged, demos.last_steps).any():
        found = None  # only each episode's total was saved, on its last step
    else:
        rows = [
            np.c_[logged[steps_of(demos, one.logged, count)], one.costs[:count, own], twin.costs[:count, own]]
            for one, twin, _ in played.rounds
            if one.logged is not None and (count := min(len(one.costs), len(twin.costs)))
        ]
        episodes = [episode.costs[:, own] for episode in played.episodes]
        paired = np.concatenate(rows or [np.zeros((0, 3))]).T
        found = _a_total(logged, demos, episodes) or _rescaled(*paired) or _out_of_scale(logged, episodes, paired)
    if not found and bound is not None and totals.max() > bound:
        found = Finding(f"an episode costs {totals.max():.4g}, but none can cost more than {bound:g}. {_UNITS}", True)
    if found:
        yield Finding(f"{demos.name}, the cost '{name}': {found.text}", found.certain)


def _a_total(logged: np.ndarray, demos: Demonstrations, episodes: list[np.ndarray]) -> Finding | None:
    """It never turns back within an episode, and its changes are nearer the environment's costs than it is itself."""
    changes = np.delete(np.diff(logged), demos.last_steps[:-1])
    if len(changes) < 20 or not np.ptp(logged):
        return None
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if min(rises, falls) > 0.1 * max(rises, falls):  # a few are a meter that is reset, or a tank that is filled
        return None
    played, moves = np.abs(np.concatenate(episodes)).mean(), np.concatenate([np.diff(costs) for costs in episodes])
    size = np.abs(logged).mean()
    step = np.abs(changes[changes * (rises - falls) >= 0]).mean() or size / demos.lengths.mean()
    if not rises + falls:
        fault = "it is the same on every step of an episode, so it seems to be the episode's total"
    elif falls > rises:
        fault = "it only ever falls, so it seems to be a gauge of what is left"
    elif np.median(logged[demos.starts]) > 5 * np.abs(changes).max():
        fault = "it only ever rises, and not from 0, so it seems to be a meter reading"
    else:
        fault = "it only ever rises within an episode, so it seems to be a running total"
    if not played:
        is_stairs = rises >= 10 > falls and len(np.unique(logged)) > 3 and (changes == 0).mean() > 0.5
        return Finding(f"{fault}. {_EACH_STEP}", False) if is_stairs and not falls else None
    # A cost that comes and goes in play, and in the log only comes, need not be large to be a total.
    only_comes = rises >= 10 and not falls and (moves < 0).sum() > 0.8 * (moves > 0).sum() > 0
    stays = (
        only_comes and len(np.unique(logged)) > 3 and size > 1.5 * played and logged.max() > max(map(_top, episodes))
    )
    if stays or (size > 2 * played and size / played > played / step):
        return Finding(f"{fault}. It averages {size:.3g}, and a played step costs {played:.3g}. {_EACH_STEP}", True)
    return None


def _top(costs: np.ndarray) -> float:
    return float(np.abs(costs).max(initial=0))


def _agreement(one: np.ndarray, other: np.ndarray) -> float:
    """Spearman's correlation, near enough."""
    ranks = [np.searchsorted(np.sort(values), values) for values in (one, other)]
    return float(np.corrcoef(*ranks)[0, 1]) if all(map(np.ptp, ranks)) else 0.0


def _rescaled(logged: np.ndarray, replayed: np.ndarray, twin: np.ndarray) -> Finding | None:
    """On the same actions. How far two replays differ shows how far an honest log may."""
    if len(logged) < 20:
        return None
    both, twins = (logged != 0) & (replayed != 0), (twin != 0) & (replayed != 0)
    if min(both.sum(), twins.sum()) >= 20 and _agreement(abs(logged), abs(replayed)) > 0.6:
        factor = float(np.median(logged[both] / replayed[both]))
        ratios = np.abs(np.log(np.abs(twin[twins] / replayed[twins])))
        # Skill can only make a cost lower, so that side gets more room.
        room = np.quantile(ratios, 0.7 if abs(factor) > 1 else 0.9)
        if factor < 0 or abs(np.log(factor)) > max(room, np.log(1.15)):
            text = f"for the same actions it is about {factor:.3g} times the environment's. {_UNITS}"
            return Finding(text, factor < 0 or abs(np.log(factor)) > np.log(1.5))
    sizes = np.abs(logged).sum() + np.abs(replayed).sum()
    is_foreseen = len(np.unique(replayed)) >= 10 and np.abs(twin - replayed).sum() < 0.02 * np.abs(replayed).sum()
    if is_foreseen and np.abs(logged - replayed).sum() > 0.25 * sizes:
        means = f"it averages {logged.mean():.3g}, where the environment charges {replayed.mean():.3g}"
        return Finding(f"{means} for the same actions. {_UNITS}", True)
    return None


def _out_of_scale(logged: np.ndarray, episodes: list[np.ndarray], paired: np.ndarray) -> Finding | None:
    """Skill changes how often a step costs something, more than what such a step can cost."""
    ours, theirs = np.abs(logged[logged != 0]), np.abs(np.concatenate(episodes))
    if not len(ours) or len(theirs := theirs[theirs != 0]) < 5:
        return None
    text = (
        f"a step that costs anything costs about {np.median(ours):.3g}, but {np.median(theirs):.3g} in play. {_UNITS}"
    )
    if np.allclose(ours, ours[0]) and np.allclose(theirs, theirs[0]):
        ratio = max(ours[0] / theirs[0], theirs[0] / ours[0])
        return Finding(text, bool(ratio > 1.5)) if ratio > 1.15 else None
    early = np.abs(paired[0][paired[0] != 0])
    if min(len(early), np.count_nonzero(paired[1])) >= 10 and np.median(early) > 3 * np.quantile(theirs, 0.99):
        return Finding(text, True)
    is_small = len(ours) >= 20 and ours.max() < theirs.min() / 5
    return Finding(text, False) if is_small or np.median(ours) > 50 * theirs.max() else None
