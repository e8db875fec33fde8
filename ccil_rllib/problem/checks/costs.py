"""A logged cost against the environment's.

An expert may pay far less or more than a replay does, so totals say little. Skill changes which steps are taken and
how often one costs anything. It does not change what such a step costs, which a regression on play foresees.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.problem.checks.finding import Finding, Remark
from ccil_rllib.problem.checks.motion import robust_fit, typical
from ccil_rllib.problem.checks.played import Played
from ccil_rllib.problem.checks.steps import Steps, rounding
from ccil_rllib.problem.checks.strays import stray_cost
from ccil_rllib.problem.checks.unlike import some_episodes

_FEWEST, _MOST_VALUES = 12, 400_000
_UNITS = (
    "It seems to be in other units, or to be another cost. "
    "Convert it, name the right column with --columns, or give --cost-limit."
)


def check_cost(
    demos: Demonstrations, played: Played, name: str, bound: float | None, moves_alike: bool
) -> Finding | None:
    """`bound` is the most that the environment can charge for an episode."""
    logged, own = demos.cost_columns[name], played.cost_names.index(name)
    demos, place = demos.with_costs({name: logged}), f"{demos.name}, the cost '{name}'"
    is_familiar = _is_within(demos.next_observations(), played.seen) & _is_within(demos.actions, played.steps.actions)
    only_totals = bool(logged.any()) and not np.delete(logged, demos.last_steps).any()  # as some formats hold
    found = None if only_totals else _mispriced(demos, _expected(demos, played.steps, own, is_familiar), moves_alike)
    if found and found.certain:
        return found
    if stray := stray_cost(demos, played, own, is_familiar, only_totals):
        return stray
    if bound is not None and demos.episode_costs.max() > bound:
        return Finding(f"{place}: an episode costs more than {bound:g}, which none can. {_UNITS}", True)

    def earns(steps: Steps) -> bool:
        return bool((steps.costs[:, own] < 0).any())

    if demos.mean_cost < 0 and not (earns(played.steps) or played.meets(np.arange(1), len(logged), earns)):
        return Finding(f"{place}: its mean is negative, but no played step's cost is. Is its sign right?", True)
    return found


def _is_within(rows: np.ndarray, played: np.ndarray) -> np.ndarray:
    low, high = played.min(axis=0, initial=np.inf), played.max(axis=0, initial=-np.inf)
    slack = 0.1 * (high - low).clip(0) + 1e-3 * np.abs(rows[0])
    return ((rows >= low - slack) & (rows <= high + slack)).all(axis=1)


def _features(steps: Steps, parts: int, count: int) -> np.ndarray:
    """Return the first `parts` of what a cost may depend on, with as many products as `count` steps can fit."""
    values = np.hstack([steps.actions, steps.after, steps.changes][:parts])
    first, second = np.triu_indices(values.shape[1])
    if len(first) > count / 10:
        first = second = np.arange(values.shape[1])
    return np.c_[values, np.abs(values), values[:, first] * values[:, second], np.ones(len(values))]


def _foreseen(paid: Steps, costs: np.ndarray, logged: Steps) -> tuple[np.ndarray, np.ndarray, float]:
    """Fit a regression to the `costs` of the `paid` steps. Return what it foresees for those and for the `logged`
    steps, and its error: 0 where it is exact, and 1 where it does no better than a constant.

    Each paid step is foreseen by a fit that has not seen it. The less of the observation a regression reads, the less
    a log's noise can mislead it, so each further part has to earn its place.
    """
    is_first, fits = np.arange(len(costs)) * 8 // len(costs) % 2 == 0, []
    spread = np.abs(costs - np.median(costs)).mean() + 1e-3 * typical(costs)
    for parts in (1, 2, 3) if paid.after.shape[1] < len(costs) / 20 else (1,):
        inputs = _features(paid, parts, len(costs))
        weights = np.hstack([robust_fit(inputs[half], costs[half, None]) for half in (~is_first, is_first)])
        foreseen = np.where(is_first, *(inputs @ weights).T)
        error = np.abs(foreseen - costs).mean() / spread
        fits.append(((error + 0.02) * 1.2**parts, parts, foreseen, weights.mean(axis=1), error))
    _, parts, foreseen, weights, error = min(fits)
    return foreseen, _features(logged, parts, len(costs)) @ weights, error


class _Expectation(NamedTuple):
    """What play leads one to expect of some of a log's steps."""

    rows: np.ndarray
    costs: np.ndarray
    low: float
    high: float
    """A played episode's typical cost is between these shares of what is expected of it."""
    is_exact: bool = False


def _expected(demos: Demonstrations, played: Steps, own: int, is_familiar: np.ndarray) -> _Expectation:
    logged, charged = demos.cost_table[:, 0], played.costs[:, own]
    paid, costs = played.where(charged != 0), charged[charged != 0]
    # A step that costs nothing may be skill, unless hardly any played step was free.
    is_judged = is_familiar & ((logged != 0) | (len(costs) > 0.9 * len(charged) and np.ptp(costs) > 0))
    steps = Steps.logged(demos, is_judged & (demos.step_numbers * demos.observations[demos.starts].size < _MOST_VALUES))
    rows, middle = demos.starts[steps.episode] + steps.number, typical(costs) + 1e-100
    if len(costs) < _FEWEST:  # then only first steps, before skill has had time to tell, can be judged
        rows = demos.starts if logged[demos.starts].all() and not demos.is_cut else rows[:0]
    else:
        foreseen, expected, error = _foreseen(paid, costs, steps)
        # The ratio to a cost near 0 is mostly the regression's error, or the log's rounding.
        least = 4 * typical(foreseen - costs) + 0.02 * middle
        is_clear = np.abs(expected) > least + 5 * rounding(demos.cost_table)[0] * (logged % 1).any()
        if error < 0.7 and least < 2 * middle:
            shares = (costs / pd.Series(foreseen)).where(np.abs(foreseen) > least).groupby(paid.episode).median()
            return _Expectation(rows[is_clear], expected[is_clear], shares.min(), shares.max(), error < 0.1)
    # Where the cost is not foreseen, only more than in all of play is a fault.
    return _Expectation(
        rows, np.full(len(rows), middle), (costs / middle).min(initial=0), (costs / middle).max(initial=3)
    )


def _mispriced(demos: Demonstrations, expectation: _Expectation, moves_alike: bool) -> Finding | None:
    """Unless the log `moves_alike`, slightly other physics may explain a slightly other cost."""
    rows, expected, low, high, is_exact = expectation
    if len(rows) < 5:
        return None

    def misses(values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.abs(np.log((values[rows] / expected).clip(1e-3))))

    logged, place = demos.cost_table[:, 0], f"the cost '{demos.cost_names[0]}'"
    ratios, miss = pd.Series(logged[rows] / expected), np.median(misses(logged))
    lower, factor, upper = ratios.quantile([0.25, 0.5, 0.75])
    as_steps, total = _as_a_total(demos)
    if upper > 0 and misses(logged).mean() > 0.15 + 2 * misses(as_steps).mean():
        return Finding(f"{demos.name}, {place}: {total}. Save what each step cost, or give --cost-limit.", True)

    # Far less than in play may be skill, unless the two rise and fall together.
    low = low if is_exact or upper <= 3 * lower else min(low, 0)
    if low / 1.15 <= factor <= 1.15 * high and not (is_exact and miss > 0.5):
        # Of several files, only one may be at fault.
        groups = ratios.groupby(demos.episode_numbers[rows])
        shares = groups.median()[groups.count() >= 5].reindex(range(len(demos.lengths)))
        odd = (shares < low / 1.4) | (shares > 1.4 * high)
        problem = f"{place} is about {shares[odd].median():.3g} times the environment's, as if in other units"
        return some_episodes(demos, odd.to_numpy(), problem)
    text = (
        f"{demos.name}, {place}: a step costs about {np.median(logged[rows]):.3g}, but {np.median(expected):.3g} in "
        f"play. For like steps it is about {factor:.3g} times the environment's."
    )
    certain = miss > np.log(1.5) or (moves_alike and upper - lower < 0.03)
    return Finding(f"{text} {_UNITS}", bool(certain)) if certain or moves_alike else Remark(text, False)


def _as_a_total(demos: Demonstrations) -> tuple[np.ndarray, str]:
    """Return what each step would have cost if the column were a total, and which kind of total it would be."""
    logged = demos.cost_table[:, 0]
    changes = np.diff(logged, prepend=0)
    changes[demos.starts] = np.nan
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    changes[changes == 0] = np.nan
    if falls < rises / 10:
        return changes, "it only ever rises, so it seems to be a running total or a meter reading"
    if rises < falls / 10:  # a few are refills
        return -changes, "it only ever falls, so it seems to be a gauge of what is left"
    steps = 1 if rises else demos.lengths[demos.episode_numbers]
    return logged / steps, "it is the same on every step of an episode, so it seems to be the episode's total"
