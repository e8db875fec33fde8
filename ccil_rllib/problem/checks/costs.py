"""A logged cost against the environment's.

An expert may pay far less or more than a replay does, so totals say little. Skill changes which steps are taken and
how often one costs anything. It does not change what such a step costs, so each is set beside played steps like it.
"""

import numpy as np
import pandas as pd

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.problem.checks.finding import Finding, Remark
from ccil_rllib.problem.checks.motion import robust_fit, typical
from ccil_rllib.problem.checks.played import Played
from ccil_rllib.problem.checks.steps import Steps, rounding
from ccil_rllib.problem.checks.strays import stray_cost
from ccil_rllib.problem.checks.unlike import some_episodes

_NEIGHBOURS, _MOST_VALUES = 12, 4_000_000
_UNITS = (
    "It seems to be in other units, or to be another cost. "
    "Convert it, name the right column with --columns, or give --cost-limit."
)


def check_cost(
    demos: Demonstrations, played: Played, name: str, bound: float | None, moves_alike: bool
) -> Finding | None:
    """`bound` is the most that the environment can charge for an episode."""
    logged, own = demos.cost_table[:, demos.cost_names.index(name)], played.cost_names.index(name)
    demos, place = demos.with_costs({name: logged}), f"{demos.name}, the cost '{name}'"
    is_familiar = _is_within(demos.next_observations(), played.seen) & _is_within(demos.actions, played.steps.actions)
    only_totals = logged.any() and not np.delete(logged, demos.last_steps).any()  # as some formats hold
    found = None if only_totals else _Prices(demos, played.steps, own, is_familiar).finding(place, moves_alike)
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


def _by_episode(ratios: np.ndarray, episodes: np.ndarray, least: int = 1) -> pd.Series:
    """Return the median ratio of each episode that has at least so many."""
    groups = pd.Series(ratios).groupby(episodes)
    return groups.median()[groups.count() >= least]


def _features(steps: Steps, parts: int, count: int) -> np.ndarray:
    """Return the first `parts` of what a cost may depend on, with as many products as `count` steps can fit."""
    values = np.hstack([steps.actions, steps.after, steps.changes][:parts])
    first, second = np.triu_indices(values.shape[1])
    if len(first) > count / 10:
        first = second = np.arange(values.shape[1])
    return np.c_[values, np.abs(values), values[:, first] * values[:, second], np.ones(len(values))]


class _Tariff:
    """What a step costs in the environment, if it costs anything, by a regression on the played steps."""

    def __init__(self, paid: Steps, costs: np.ndarray, parts: int) -> None:
        inputs, self.parts = _features(paid, parts, len(costs)), parts
        is_first = np.arange(len(costs)) * 8 // len(costs) % 2 == 0
        self.weights = np.hstack([robust_fit(inputs[half], costs[half, None]) for half in (is_first, ~is_first)])
        foreseen = np.where(~is_first, *(inputs @ self.weights).T)  # each by the fit that has not seen it
        self.error = np.abs(foreseen - costs).sum() / np.abs(costs).sum()
        self.foreseen, self.costs = np.sort(foreseen), costs[foreseen.argsort()]

    def prices(self, steps: Steps) -> np.ndarray:
        """Return (steps, prices): the two fits' predictions, and the costs of the played steps that rank nearest.

        Where the regression foresees the cost, these agree closely. Where it does not, they are a random few.
        A row is NaN if its step ranks beyond the played ones.
        """
        guesses = _features(steps, self.parts, len(self.costs)) @ self.weights
        places = np.searchsorted(self.foreseen, guesses.mean(axis=1))[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS)
        is_ranked = (places[:, 0] >= 0) & (places[:, -1] < len(self.costs)) | (np.ptp(self.costs) == 0)
        return np.where(is_ranked[:, None], np.c_[guesses, self.costs.take(places, mode="clip")], np.nan)


class _Prices:
    """A log of one cost, beside what played steps like its own cost."""

    def __init__(self, demos: Demonstrations, played: Steps, own: int, is_familiar: np.ndarray) -> None:
        self.demos, self.logged, charged = demos, demos.cost_table[:, 0], played.costs[:, own]
        paid, costs = played.where(charged != 0), charged[charged != 0]
        self.slack = rounding(demos.cost_table)[0] * (self.logged % 1).any() + 1e-3 * typical(costs)
        self.zeros_count = len(costs) > 0.9 * len(charged) and np.ptp(costs) > 0
        self.usual = np.array([0, np.inf])
        """The least and the greatest of the played episodes' typical costs, as shares of their prices."""
        self.dearest, self.error = np.abs(costs).max(initial=0), np.inf
        """The tariff's mean error is a share of the mean cost."""
        if len(costs) < _NEIGHBOURS:
            # So little was charged that only first steps, before skill has had time to tell, can be judged.
            self.rows = demos.starts if self.logged[demos.starts].all() and not demos.is_cut else demos.starts[:0]
            self.prices = np.tile([0, 3 * self.dearest, 0], (len(self.rows), 1))
            return
        # The fewer observations a tariff reads, the less their noise in a log can mislead it.
        tariffs = [_Tariff(paid, costs, parts) for parts in range(1, 4 if paid.after.shape[1] < len(costs) / 20 else 2)]
        tariff = min(tariffs, key=lambda one: (one.error + 0.01) * 1.2**one.parts)
        most_steps = _MOST_VALUES / len(tariff.weights) / len(demos.lengths)
        steps = Steps.logged(demos, is_familiar & (demos.step_numbers < most_steps))
        prices, self.error = tariff.prices(steps), tariff.error
        is_ranked = ~np.isnan(prices[:, 0])
        self.rows, self.prices = (demos.starts[steps.episode] + steps.number)[is_ranked], prices[is_ranked]
        self.usual = _by_episode(costs / np.median(tariff.prices(paid), axis=1), paid.episode).agg(["min", "max"]).array

    def _misfit(self, costs: np.ndarray) -> np.ndarray:
        """Return how far each step's cost lies beyond most of its prices, from -1 to 1. NaN says nothing.

        An expert may know of cheap moments that its observation does not show, so the low side has more room.
        """
        costs, band = costs[self.rows], np.c_[self.prices[:, :2], np.quantile(self.prices, [0.1, 0.75], axis=1).T]
        nearest = costs.clip(band.min(axis=1) - self.slack, band.max(axis=1) + self.slack)
        gaps = (costs - nearest) / (np.abs(costs) + np.abs(nearest) + 1e-300)
        return np.where((costs != 0) | self.zeros_count, gaps, np.nan)

    def finding(self, place: str, moves_alike: bool) -> Finding | None:
        """Unless the log `moves_alike`, slightly other physics may explain a slightly other cost."""
        plain = self._misfit(self.logged) if len(self.rows) else self.rows
        counted, name = ~np.isnan(plain), self.demos.cost_names[0]
        if counted.sum() < 5:
            return None
        miss = np.nanmean(np.abs(plain))
        costs, cause = self._as_a_total()
        if miss > 0.04 and np.nansum(np.abs(self._misfit(costs))) < miss * counted.sum() / 3:
            return Finding(f"{place}: {cause}. Save what each step cost, or give --cost-limit.", True)

        rows = self.rows[counted]
        expected = np.median(self.prices[counted], axis=1) + 1e-100
        ratios = np.where(np.abs(self.logged[rows] - expected) > self.slack, self.logged[rows] / expected, 1)
        least, factor, most = np.quantile(ratios, [0.25, 0.5, 0.75])
        # Costs far below those of play may be skill, unless the two rise and fall together.
        is_foreseen = self.error < 0.05 or (self.error < 0.5 and 0 < most < 3 * least)
        is_off = abs(np.nanmedian(plain)) > 0.04 or (self.error < 0.05 and miss > 0.3)
        # Of several files, only one may be at fault.
        shares = _by_episode(ratios, self.demos.episode_numbers[rows], 8).reindex(range(len(self.demos.lengths)))
        odd = (shares > 1.25 * max(self.usual[1], 1)) | (is_foreseen & (shares < min(self.usual[0], 1) / 1.25))
        if not (
            (is_off or odd.mean() > 0.8) and (is_foreseen or factor < 0 or typical(self.logged[rows]) > self.dearest)
        ):
            problem = (
                f"the cost '{name}' is about {shares[odd].median():.3g} times the environment's, as in other units"
            )
            return some_episodes(self.demos, odd.to_numpy(), problem)
        sizes = f"a step costs about {np.median(self.logged[rows]):.3g}, but {np.median(expected):.3g} in play"
        text = f"{place}: {sizes}. For like steps it is about {factor:.3g} times the environment's."
        if not 1 / 1.5 < factor < 1.5 or miss > 0.3 or (moves_alike and most - least < 0.03):
            return Finding(f"{text} {_UNITS}", True)
        return Finding(f"{text} {_UNITS}", False) if moves_alike else Remark(text, False)

    def _as_a_total(self) -> tuple[np.ndarray, str]:
        """Return what each step would have cost if the column were a total, and which kind of total it would be."""
        demos = self.demos
        changes = np.where(demos.step_numbers > 0, np.diff(self.logged, prepend=0), np.nan)
        rises, falls = (changes > 0).sum(), (changes < 0).sum()
        if falls < rises / 10:
            return changes, "it only ever rises, so it seems to be a running total or a meter reading"
        if rises < falls / 10:  # a few are refills
            return -changes, "it only ever falls, so it seems to be a gauge of what is left"
        steps = 1 if rises else demos.lengths[demos.episode_numbers]
        return self.logged / steps, "it is the same on every step of an episode, so it seems to be the episode's total"
