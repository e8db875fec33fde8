"""Which of a log's observation columns do not behave as the environment's do, by tests that skill cannot fail."""

from typing import NamedTuple

import numpy as np

from ccil_rllib.problem.checks.motion import Motion
from ccil_rllib.problem.checks.played import Played
from ccil_rllib.problem.checks.sample import Sample

_CHANCE = 1e-4
"""Of calling any column's starts wrong, when they are drawn as the environment's resets are."""


class Misfit(NamedTuple):
    """The first five mark columns. Four of those are faults."""

    starts: np.ndarray
    bounds: np.ndarray
    motion: np.ndarray
    """The column does not answer the logged actions as the environment's does."""
    pace: np.ndarray
    """Where that answer cannot be foreseen, the column moves many times faster or slower than in any episode."""
    strained: np.ndarray
    """Its motion is further from what was foreseen than the model's error explains, if only a little."""
    misses: np.ndarray
    """In foreseeing each column's motion, from 0 to 1."""

    @property
    def error(self) -> float:
        return float(self.misses.sum())

    @property
    def columns(self) -> np.ndarray:
        return np.flatnonzero(self.starts | self.bounds | self.motion | self.pace)

    @property
    def faults(self) -> int:
        return int(np.sum(self[:4]))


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
        foreseen, pace = self.motion.columns, self._pace(log)
        miss, beyond = np.zeros(len(pace)), np.zeros_like(pace)
        (miss[foreseen], beyond[foreseen]), pace[foreseen] = self.motion.miss(log), False
        return Misfit(self.starts(log), self.bounds(log), beyond & (miss > 0.2), pace, beyond & (miss > 0.02), miss)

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
        is_wide = (outside >= count / 4) & ((outside + 1) * all_from_the_log[outside] < chance)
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
