"""Which of a log's observation columns do not behave as the environment's do, by tests that skill cannot fail."""

from typing import NamedTuple

import numpy as np

from ccil_rllib.problems.checks.played import Played
from ccil_rllib.problems.checks.sample import Sample

_CHANCE = 1e-4
"""Of calling any column's starts wrong, when they are drawn as the environment's resets are."""


class Misfit(NamedTuple):
    """The first four mark columns."""

    starts: np.ndarray
    bounds: np.ndarray
    motion: np.ndarray
    """The column does not answer the logged actions as the environment's does."""
    pace: np.ndarray
    """Where that answer cannot be foreseen, the column moves many times faster or slower than in any episode."""
    error: float
    """In foreseeing the motion, summed over the columns. Each adds from 0 to 1."""

    @property
    def columns(self) -> np.ndarray:
        return np.flatnonzero(self.starts | self.bounds | self.motion | self.pace)

    @property
    def count(self) -> int:
        return int(np.sum(self[:4]))


def typical_size(values: np.ndarray) -> np.ndarray:
    """Each column's mean size without its largest fifth, which holds the jumps where an angle wraps or a goal moves."""
    return np.sort(np.abs(values), axis=0)[: max(len(values) * 4 // 5, 1)].sum(axis=0) / max(len(values) * 4 // 5, 1)


class Motion:
    """A linear model of one step, for the columns in which it foresees steps that it was not fitted to."""

    def __init__(self, played: Played) -> None:
        self.actions, self.columns = played.actions, np.arange(0)
        halves = [[episode for three in played.rounds[half::2] for episode in three] for half in (0, 1)]
        if not halves[1]:
            return
        fitted, (*held_out, truth) = (Sample.of_play(half).transitions() for half in halves)
        if min(len(fitted[0]), len(truth)) < 30:
            return
        self.centre, spread = fitted[0].mean(axis=0), fitted[0].std(axis=0)
        self.unit = np.where(spread > 1e-12 * (1 + np.abs(self.centre)), spread, np.inf)
        inputs, changes = self._inputs(*fitted[:2]), fitted[2]
        solver = np.linalg.solve(inputs.T @ inputs + 1e-4 * len(inputs) * np.eye(inputs.shape[1]), inputs.T)
        weights = solver @ changes
        for _ in range(15):  # Huber's loss, so that a few jumps do not bend the fit
            reach = 3 * typical_size(residuals := changes - inputs @ weights)
            weights = solver @ (inputs @ weights + residuals.clip(-reach, reach))
        error = typical_size(truth - self._inputs(*held_out) @ weights)
        self.columns = np.flatnonzero(error < 0.25 * typical_size(truth))
        self.weights, self.error = weights[:, self.columns], error[self.columns]

    def _inputs(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        features = self.actions.features(self.actions.from_env(actions))
        return np.c_[(observations - self.centre) / self.unit, features, np.ones(len(actions))]

    def miss(self, log: Sample) -> np.ndarray:
        """For each of `columns`: 0 where the log moves as foreseen, to within the model's error, and at most 1."""
        observations, actions, changes = log.transitions()
        if not len(self.columns) or len(changes) < 8:
            return np.zeros(len(self.columns))
        foreseen, changes = self._inputs(observations, actions) @ self.weights, changes[:, self.columns]
        rounded = log.rounding[self.columns] + (log.rounding / self.unit) @ np.abs(self.weights[: len(self.unit)])
        error = typical_size(changes - foreseen)
        sizes = np.maximum(typical_size(changes) + typical_size(foreseen), error) + 1e-300
        return np.where(error > 4 * self.error + rounded, error / sizes, 0)


class Expectation:
    """What the played episodes lead one to expect of a log."""

    def __init__(self, played: Played) -> None:
        self.play, self.motion = Sample.of_play(played.openings), Motion(played)
        self.replays = Sample.of_play([episode for episode in played.openings if episode.logged is not None])
        seen = np.concatenate([episode.observations for episode in played.episodes])
        self.lowest, self.highest = seen.min(axis=0), seen.max(axis=0)
        # An environment that leaves its own bounds has none.
        low, high, slack = played.layout.low, played.layout.high, 1e-6 * np.abs(seen).max(axis=0)
        self.low = np.where(self.lowest < low - slack, -np.inf, low)
        self.high = np.where(self.highest > high + slack, np.inf, high)
        self.width = np.where(np.isfinite(self.high - self.low), self.high - self.low, self.highest - self.lowest)
        self._paces = self.play.paces()
        self._resets_differ = len(np.unique(self.play.starts, axis=0)) == len(self.play.starts)

    def tolerance(self, log: Sample) -> np.ndarray:
        return 0.05 * np.maximum(log.spread, self.play.spread) + log.rounding + 1e-12

    def misfit(self, log: Sample) -> Misfit:
        miss, pace = np.zeros(len(log.spread)), self._pace(log)
        miss[self.motion.columns], pace[self.motion.columns] = self.motion.miss(log), False
        return Misfit(self.starts(log), self.bounds(log), miss > 0.2, pace, float(miss.sum()))

    def bounds(self, log: Sample) -> np.ndarray:
        slack = 0.25 * self.width + log.rounding
        return (log.extremes[0] < self.low - slack) | (log.extremes[1] > self.high + slack)

    def starts(self, log: Sample) -> np.ndarray:
        """Too many lie well outside the resets' range, or all lie within too small a part of it."""
        starts, resets, tolerance = log.starts, self.play.observations[:, int(log.late)], self.tolerance(log)
        if self._resets_differ:  # episodes recorded from one seed are one draw
            starts = np.array(list({row.tobytes(): row for row in starts}.values()))
        count, chance = len(starts), _CHANCE / starts.shape[1]
        low, high = np.nanmin(resets, axis=0), np.nanmax(resets, axis=0)
        beyond = np.maximum(low - starts, starts - high) - tolerance
        outside = (beyond > 0.25 * (high - low)).sum(axis=0)
        drawn = np.arange(count)
        all_from_the_log = np.r_[1, np.cumprod((count - drawn) / (count + len(resets) - drawn))]
        is_wide = (outside >= count / 4) & (all_from_the_log[outside] < chance)
        varies = (np.diff(np.sort(resets, axis=0), axis=0) > 0).sum(axis=0) > 40
        has_strays = varies & ((beyond > 10 * (high - low)).sum(axis=0) > 1)
        covered = (resets >= starts.min(axis=0) - tolerance) & (resets <= starts.max(axis=0) + tolerance)
        share = (covered.sum(axis=0) + 2) / (len(resets) + 2)
        return is_wide | has_strays | ((share < 0.4) & (count * share ** (count - 1) < chance))

    def _pace(self, log: Sample) -> np.ndarray:
        logged, played = log.paces(), self._paces
        if len(logged) < 3 or len(played) < 30:
            return np.zeros(len(log.spread), dtype=bool)
        pace, moves = np.median(logged, axis=0), np.median(played, axis=0) > 1e-6 * self.play.spread
        slow = logged.max(axis=0) + 2 * log.rounding < played.min(axis=0) / 10
        return moves & (slow | (pace - 2 * log.rounding > 4 * played.max(axis=0)))
