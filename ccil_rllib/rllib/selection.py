"""Gathering the evidence on which a run chooses its policy, and that policy's form."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.learning.replay.encoding import terminal_episodes
from ccil_rllib.policy.policy import Policy
from ccil_rllib.verdict.gate import TOLERANCE
from ccil_rllib.verdict.terms import Terms
from ccil_rllib.verdict.validation import TRAINED, Candidate, Candidates, Estimate, blend

_STREAM = 1_000_000
"""Of the episodes that all candidates play. The lower ones are those of certificates."""
_FEWEST, _MOST = 4, 400
_ENOUGH = 0.97
"""A policy leaves nothing to gain if it gets this much of the job done, and its costs pass the gate."""
_POOR = 0.8
"""Under this much of the job, the deterministic form may be what is wrong."""
_FINALISTS = 3


class Selection:
    """Counts of episodes are for each corner."""

    def __init__(self, algorithm: Any) -> None:
        self._algorithm, self._problem, self.pool = algorithm, algorithm.problem, Candidates()
        self._corners = len(self._problem.source.corners)
        self.figures: dict[str, Any] = {}
        """Of the candidate that was offered last, for the curve."""

    @property
    def _log(self) -> Demonstrations:
        return self._problem.inputs

    @cached_property
    def length(self) -> float:
        return float(self._log.lengths.mean())

    @cached_property
    def _terms(self) -> Terms:
        return Terms.of(self._problem, self._algorithm.settings)

    @cached_property
    def _spreads(self) -> np.ndarray:
        """The expert's, for each column of a candidate's rows."""
        known = dict(zip(self._log.cost_names, self._log.episode_cost_table.std(0), strict=True))
        costs = [known.get(name, abs(limit or 0)) for name, limit in self._problem.limits.items()]
        figures = np.r_[costs, np.zeros(len(self._required))]
        return np.r_[self._jobs(self._log).std(), np.tile(figures, self._corners)]

    @cached_property
    def _required(self) -> np.ndarray:
        return np.array([each.sign * each.bound for each in self._terms.requirements if each.figure != "score"])

    @property
    def targets(self) -> np.ndarray:
        return np.tile(np.r_[self._algorithm.limits_to_keep(), self._required], self._corners)

    def stretch(self, lengths: Any) -> Any:
        """As far as the expert's episodes run to their time limit, one that ends early costs as if it had too.

        But only up to a point. A policy that falls early needs a lower λ, with which it can learn to stay up.
        """
        return 1 + (1 - terminal_episodes(self._log).mean()) * np.clip(self.length / lengths - 1, 0, 0.25)

    def _jobs(self, episodes: Demonstrations) -> np.ndarray:
        """Where nothing in the log sets the expert apart from idling, resemblance stands in for the job."""
        if self._terms.job.telling:
            return self._terms.job.values(episodes)
        return np.full(len(episodes.lengths), self._resemblance(episodes))

    def _resemblance(self, episodes: Demonstrations) -> float:
        assert self._terms.reference
        return self._terms.reference.score(episodes)

    def rows_of(self, episodes: Demonstrations, required: np.ndarray | None = None) -> np.ndarray:
        """(episodes, 1 + costs + requirements)"""
        costs = episodes.episode_cost_table * self.stretch(episodes.lengths)[:, None]
        required = np.full((len(costs), len(self._required)), np.nan) if required is None else required
        return np.column_stack([self._jobs(episodes), costs, required])

    def _by_round(self, rows: np.ndarray) -> np.ndarray:
        """Episodes that take the corners in turn become one row for each turn."""
        rows = rows.reshape(-1, self._corners, len(self._spreads[1:]) // self._corners + 1)
        return np.column_stack([rows[..., 0].mean(1), rows[..., 1:].reshape(len(rows), len(self._spreads) - 1)])

    def estimate(self, candidate: Candidate) -> Estimate:
        found, count = candidate.estimate(self._spreads), len(self._problem.limits)
        costs = found.costs.reshape(self._corners, -1).copy()
        for means, rows in zip(costs, np.split(candidate.rows[:, 1:], self._corners, axis=1), strict=True):
            means[:count] = self._algorithm.statistic(rows[:, :count], means[:count])
        return replace(found, costs=costs.ravel())

    def rank(self) -> None:
        ranked = self.pool.ranked
        self.pool.rank([self.estimate(each).merit(self.targets) if len(each.rows) else None for each in ranked])
        self._algorithm.networks.chosen = self.pool.ranked[0].policy

    def _episodes(self, steps: float) -> int:
        return min(int(steps / self.length / self._corners), _MOST)

    def _play(self, candidate: Candidate, count: int) -> None:
        """Bring its shared episodes up to this count."""
        if count > candidate.played:
            asked = count - candidate.played, _STREAM, candidate.played, self._terms.metrics
            episodes = self._algorithm.play(candidate.policy, *asked)
            rows = self._by_round(self.rows_of(episodes, self._terms.limited_figures(episodes)[0]))
            candidate.rows, candidate.played = np.vstack([candidate.rows, rows]), count
            self.figures = {"validation_return": episodes.mean_return, "resemblance": self._resemblance(episodes)}

    def _new(self, origin: str, policy: Policy) -> Candidate:
        return Candidate(origin, policy, np.empty((0, len(self._spreads))))

    def is_enough(self, candidate: Candidate, errors: float = 0.0) -> bool:
        """With each estimate taken so many standard errors on its worse side."""
        if not len(candidate.rows):
            return False
        found = self.estimate(candidate)
        within = (found.excess(self.targets, errors) <= TOLERANCE).all()
        return bool(within and found.job - errors * found.job_error >= _ENOUGH)

    def try_out(self, origin: str, policy: Policy, steps: float, most_steps: float = 0) -> Candidate:
        """Play a policy that the run begins with, in the form that suits it. Play on, up to `most_steps`, for as long
        as it is unclear whether it is enough."""
        form, count = self._algorithm.settings.certify_form, self._episodes(steps)
        count = 0 if count < 2 and not most_steps else int(np.clip(count, _FEWEST, 10 * _FEWEST))
        candidate = self._new(origin, replace(policy, deterministic=form != "sampled"))
        self._play(candidate, count)
        if count and not form and self.estimate(candidate).job < _POOR:
            sampled = self._new(origin, replace(policy, deterministic=False))
            self._play(sampled, count)
            gains = sampled.rows[:, 0] - candidate.rows[:, 0]
            if gains.mean() > 0.1 + 2 * gains.std(ddof=1) / count**0.5:
                candidate = sampled
        most = self._episodes(most_steps)
        while candidate.played < most and self.is_enough(candidate, -2.5) and not self.is_enough(candidate, 3):
            self._play(candidate, min(2 * candidate.played, most))
        return candidate

    def offer(self, candidate: Candidate) -> None:
        self.pool.ranked.append(candidate)
        self.rank()
        self._describe(candidate)

    def _describe(self, candidate: Candidate) -> None:
        if len(candidate.rows):
            costs = self.estimate(candidate).costs.reshape(self._corners, -1).max(0)[: len(self._problem.limits)]
            self.figures |= {"job": self.estimate(candidate).job, "validation_cost": costs}

    def offer_snapshot(self, policy: Policy, rows_by_corner: list[list[np.ndarray]]) -> None:
        """With the rows of the calm episodes that ended while it was the policy."""
        rounds = np.array(list(zip(*rows_by_corner, strict=False)))
        self.offer(Candidate(TRAINED, policy, self._by_round(rounds)))

    def _landing(self) -> Candidate | None:
        """A policy between the best one within the targets and the nearest beyond them that gets more done. The cost
        is taken to be linear in the weights, and aimed one standard error under its target."""
        own = [(each, self.estimate(each)) for each in self.pool.ranked if each.origin == TRAINED and len(each.rows)]
        excess = [float(found.excess(self.targets, 1).max()) for _, found in own]
        under = next((i for i, each in enumerate(excess) if each < 0), None)
        over = [
            i for i, each in enumerate(excess) if under is not None and each > 0 and own[i][1].job > own[under][1].job
        ]
        if under is None or not over:
            return None
        other = min(over, key=excess.__getitem__)
        share, (first, second) = excess[under] / (excess[under] - excess[other]), (own[under][0], own[other][0])
        count = min(len(first.rows), len(second.rows))
        rows = (1 - share) * first.rows[:count] + share * second.rows[:count]
        rows += (1 - share) * first.rows.mean(0) + share * second.rows.mean(0) - rows.mean(0)
        return Candidate(TRAINED, blend(first.policy, second.policy, share), rows)

    def confirm_best(self, steps: float) -> None:
        """Spend the steps that are left on the best candidate, in whole episodes."""
        best = self.pool.ranked[0]
        self._play(best, best.played + max(self._episodes(steps), 1))
        self._describe(best)
        self.rank()

    def play_off(self, steps: float) -> None:
        """The best few play the same episodes, and then the best two play more of them."""
        landing = self._landing()
        if landing:
            self.offer(landing)
        for count in (_FINALISTS, 2):
            finalists = self.pool.ranked[:count]
            each = self._episodes(steps / 2 / len(finalists))
            level = min(candidate.played for candidate in finalists) + each
            for candidate in reversed(finalists):
                self._play(candidate, level * (each > 0))
                self._describe(candidate)
            self.rank()
