"""Whether a log starts and moves as its environment does, and if not, which reading of it would."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import column_names
from ccil_rllib.problem.checks import readings
from ccil_rllib.problem.checks.finding import Finding, Remark, span
from ccil_rllib.problem.checks.motion import Motion, typical
from ccil_rllib.problem.checks.played import OPENING, Played
from ccil_rllib.problem.checks.steps import Steps, rounding, spread_over
from ccil_rllib.problem.checks.unlike import is_outlying, some_episodes

_LATE = (
    "Each row seems to hold the observation after its action. "
    "Log the observation in which the action was taken, starting with the one from reset."
)


class ObservationCheck:
    """One log's observations and actions beside the played episodes."""

    def __init__(self, demos: Demonstrations, played: Played) -> None:
        self.demos, self.played, self.motion = demos, played, Motion.of(played)
        self.names, self.rounding = column_names(demos, "observations"), rounding(demos.observations)
        lowest, highest = played.seen.min(axis=0), played.seen.max(axis=0)
        # An environment that leaves its own bounds has none.
        self.low = np.where(lowest < played.layout.low - 1e-6 * np.abs(lowest), -np.inf, played.layout.low)
        self.high = np.where(highest > played.layout.high + 1e-6 * np.abs(highest), np.inf, played.layout.high)
        self.width = np.where(np.isfinite(self.high - self.low), self.high - self.low, highest - lowest)
        is_sampled = np.isin(demos.episode_numbers, spread_over(np.arange(len(demos.lengths)), 100))
        self.log = Steps.logged(demos, is_sampled & (demos.step_numbers < OPENING))
        self.allowance = self.motion.allowance(len(np.unique(self.log.starts, axis=0)), self.rounding)
        self.bounds, self.starts, self.moves = self._misfit(self.log)
        misfit = self.bounds + self.starts + self.moves
        self.suspects = np.argsort(-misfit, kind="stable")[: np.count_nonzero(misfit)]
        """The columns that fail a test, the worst first."""

    def outside(self, rows: np.ndarray) -> np.ndarray:
        """Return how far each value lies outside the observation space, in widths of that space."""
        return (np.maximum(self.low - rows, rows - self.high) - self.rounding) / (self.width + 1e-9)

    def _unlike_resets(self, starts: np.ndarray) -> np.ndarray:
        """Mark the values that lie well outside the resets' range."""
        low, high = self.played.resets.min(axis=0), self.played.resets.max(axis=0)
        tolerance = 0.25 * (high - low) + 0.05 * self.played.seen.std(axis=0) + self.rounding + 1e-12
        return (np.maximum(low - starts, starts - high) > tolerance) & (not self.demos.is_cut)

    def _misfit(self, log: Steps) -> np.ndarray:
        """Return (3, columns): how far each fails the tests of bounds, starts and motion, from 0 to 1."""
        bounds = (self.outside(log.before) > 0.25).mean(axis=0) > 0.05
        starts = self._unlike_resets(log.starts).sum(axis=0) >= max(len(log.starts) / 4, 3)
        # Or many starts differ, but only within a small part of the resets' range.
        resets, spread = (
            self.played.resets,
            np.ptp(log.starts, axis=0) * (len(log.starts) >= 8 and not self.demos.is_cut),
        )
        starts |= (spread > 0) & (spread < 0.1 * typical(resets - np.median(resets, axis=0)))
        foreseen = self.motion.changes(log)
        error = typical(log.changes - foreseen)
        miss = error / (np.maximum(typical(log.changes) + typical(foreseen), error) + 1e-300)
        return np.array([bounds, starts, miss * (error > self.allowance) * (log.number.max() > 0)])

    def explained(self) -> Finding | None:
        """Return a fault whose cause can be named."""
        demos, played = self.demos, self.played
        cause = (
            _misplaced("obs", demos.observation_names, played.layout.names)
            or _misplaced("action", demos.action_names, played.actions.names)
            or (len(self.suspects) and (_normalised(demos) or self._best_reading()))
            or self._timing()
        )
        return self._with_symptom(cause) if cause else self._odd_episodes()

    def _best_reading(self) -> Finding | None:
        """Return the cause of the reading that leaves the least misfit, if that is under a quarter of the plain one."""
        log, played, names = self.log, self.played, self.names
        # Starts alone may differ by choice, so on their evidence a unit must differ by more.
        least = 1.55 if self.moves.any() or self.bounds.any() else 8
        kinds = [
            readings.with_other_actions(log, played.actions, column_names(self.demos, "actions"), names),
            readings.at_other_rates(log, self.motion),
        ] * bool(self.moves.any())
        kinds += [
            readings.reordered(log, self.suspects, names),
            readings.in_other_units(log, self.suspects, names, played, least),
        ]
        best, lowest = None, (self.bounds + self.starts + self.moves).sum() / 4
        for steps, cause in itertools.chain(*kinds):
            misfit = self._misfit(steps)
            if misfit.sum() < lowest and misfit[2].sum() <= self.moves.sum() / 3:
                best, lowest = cause, 0.8 * misfit.sum()
            if not lowest:
                break
        return best if best and best.certain else None

    def _timing(self) -> Finding | None:
        """Find rows that were logged after their action, or actions that take effect with another delay."""
        delay = self.motion.delay(Steps.logged(self.demos, np.arange(len(self.demos.actions)) < 10_000))
        # In late rows, a column that every reset sets to one value starts where the first action takes it.
        fixed, first = np.ptp(self.played.resets, axis=0) == 0, self.log.where(self.log.number == 0)
        first = first._replace(before=np.where(fixed, self.played.resets[0], first.before), after=first.before)
        is_a_step_on = typical(first.changes - self.motion.changes(first)) < 0.1 * typical(first.changes)
        is_a_step_on = is_a_step_on[fixed & self.motion.foreseen & (self.starts > 0)]
        if (is_a_step_on.size and is_a_step_on.all()) or (delay == -1 and self.motion.lags == 1):
            return Finding(_LATE, True)
        text = (
            f"It does not move as the environment does: it answers each action {abs(delay)} step(s) "
            f"{'later' if delay > 0 else 'sooner'}, as with another actuator's delay. "
            "Give the environment the machine's delay, or log each action when it takes effect."
        )
        return Finding(text, True) if delay else None

    def _odd_episodes(self) -> Finding | None:
        """Find a few episodes in which a column is of another size, and also starts or moves otherwise."""
        demos, motion = self.demos, self.motion
        log = Steps.logged(demos, demos.step_numbers < OPENING)
        sizes = np.array([typical(rows) for rows in demos.by_episode(demos.observations)])
        misfits = self._unlike_resets(log.starts) & (np.ptp(self.played.resets, axis=0) > 0)
        misfits |= motion.foreseen & (motion.episode_errors(log) > motion.allowance(1, self.rounding))
        has_size = (sizes > 0).mean(axis=0) > 0.75  # a sensor that often reads 0, such as a lidar, has no usual one
        odd = misfits & has_size & is_outlying(np.log(sizes + 1e-30), np.log(1.5)) & (misfits.mean(axis=0) < 0.5)
        column = self.names[odd.sum(axis=0).argmax()]
        problem = f"{column} seems to be in other units, for it neither has its usual size nor fits the environment"
        return some_episodes(demos, odd.any(axis=1), problem)

    def unexplained(self) -> Finding | None:
        """Judge a misfit that no reading mends.

        A real machine may be noisy, start elsewhere, or answer a little otherwise than its model. It does not drift
        from the model by half of a typical step, or of what its actions do, step after step.
        """
        log, motion, seen = self.log, self.motion, self.played.seen
        foreseen = motion.changes(log)
        drift = typical(np.array([errors.mean(axis=0) for errors in log.by_episode(log.changes - foreseen)]))
        effort = typical(foreseen - motion.changes(log._replace(actions=0 * log.actions)))
        drifts = (self.moves > 0) & (drift > 0.5 * np.max([motion.pace, typical(log.changes), effort], axis=0))
        distance = np.abs(np.median(log.starts, axis=0) - np.median(seen, axis=0))
        is_far = (self.starts > 0) & (distance > np.ptp(seen, axis=0))
        certain = self.bounds.any() or (drifts & motion.foreseen).sum() > motion.foreseen.sum() / 4
        cause = Finding(
            "Check the columns' order and units, whether the actions are absolute or relative, the log's rate, "
            "and that the environment's arguments are the log's.",
            bool(certain),
        )
        if not (certain or is_far.any()):
            cause = Remark("The difference is small, so the log is taken as it is.", False)
        return self._with_symptom(cause) if len(self.suspects) else None

    def _with_symptom(self, cause: Finding) -> Finding:
        symptom = ":"
        for column in self.suspects[:1]:
            symptom = "it does not move as the environment's does under the same actions"
            if self.bounds[column]:
                symptom = f"its values are {span(self.log.before[:, column])}, which leaves the observation space"
            elif self.starts[column]:
                logged, resets = span(self.log.starts[:, column]), span(self.played.resets[:, column])
                symptom = f"its episodes start at {logged}, but the environment's resets give {resets}"
            symptom = f", column {self.names[column]}: {symptom}."
        return cause._replace(text=f"{self.demos.name}{symptom} {cause.text}")


def _misplaced(role: str, logged: Sequence[str] | None, own: Sequence[str]) -> Finding | None:
    """Only a Dict's keys say what a column means. A list of obs_2, obs_0, obs_1 may be the very cure."""

    def bare(name: str) -> str:
        return re.sub(r"^(observations?|obs|actions?)|[\W_]", "", name.lower())

    found, wanted = list(map(bare, logged or ())), list(map(bare, own))
    named = len(set(wanted)) == len(wanted) and not any(name.isdigit() for name in wanted)
    if logged and named and found != wanted and sorted(found) == sorted(wanted):
        return readings.reorder_advice(role, logged, [found.index(name) for name in wanted])
    return None


def _normalised(demos: Demonstrations) -> Finding | None:
    """A running normaliser leaves the means only near 0, and the deviations near 1."""
    rows = demos.observations[:, np.ptp(demos.observations, axis=0) > 0]
    slack = 0.25 if rows.shape[1] > 1 else 0.02
    is_standard = (np.abs(rows.mean(axis=0, dtype=float)) < slack) & (np.abs(rows.std(axis=0, dtype=float) - 1) < slack)
    is_unit = np.isclose(rows.max(axis=0), 1) & np.isin(rows.min(axis=0).round(6), (0, -1))
    if (rows % 1).any() and (is_standard.mean() >= 0.8 or is_unit.all()):
        return Finding("They seem to be saved normalised. Save observations as the environment gives them.", True)
    return None
