"""The course of a run: clone the expert, train if that is not enough, and choose among snapshots of the policy."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ccil_rllib.learning.models.conversion import load_into
from ccil_rllib.play.calm import CalmEpisodes
from ccil_rllib.play.rollout import Rollout
from ccil_rllib.policy.policy import Policy
from ccil_rllib.rllib.on_policy import OnPolicyAlgorithm
from ccil_rllib.verdict.validation import CLONE, DAGGER, EARLIER, START, TRAINED, Candidate, blend

_FOR_THE_START = 0.3
"""The share of the validation's steps that the first policy plays. The rest are the play-off's."""
_FOR_STOPPING = 0.5
"""The share of all steps that may go to showing that the first policy is enough."""
_FURTHER, _FURTHEST, _FAIR = 0.25, 2, 0.75
"""Without `steps`, a run that is over a limit, fails a certificate, or is still improving on a job under `_FAIR`, goes
on by this share of the plan, up to this multiple of it."""


@dataclass
class Course:
    """Where a run stands. The numbers are counts of environment steps."""

    began_at: int | None = None
    """None until the first policy has been made."""
    deterministic: bool = True
    snapshot_at: int = 0
    further: int = 0
    """Beyond the plan."""
    ended_with: int | None = None
    """The `steps` under which the run has made its choice."""


class PlannedAlgorithm(OnPolicyAlgorithm):
    """It leads `improve` through the course. Under `paper` there is none: the run is its on-policy steps alone."""

    _mean: Policy | None
    _batches: int
    _rows: list[list[np.ndarray]]
    """These three are of the present interval: its mean policy, its batches, and each corner's calm episodes."""

    def setup(self, config: Any) -> None:
        super().setup(config)
        self.course, self._paper = Course(), self.config.recipe == "paper"
        self._calm = CalmEpisodes(self.networks.actions, tuple(self.problem.limits))
        self._forget_interval()
        if self._paper and self.problem.start:
            self.networks.actor.standardise_outputs(*self.learner.action_moments())

    def learn(self) -> dict[str, Any]:
        if self._paper:
            return super().learn()
        self.selection.figures = {}
        if self.course.began_at is None:
            self._begin()
        figures = {} if self.progress >= 1 else self.improve()
        if self.course.ended_with != self.settings.steps and self.tracker.env_steps >= self._last_batch:
            self._end()
        return figures | self.selection.figures

    def improve(self) -> dict[str, Any]:
        """Take one training step, and return its figures."""
        raise NotImplementedError

    def _begin(self) -> None:
        """Make the first policy and play it. A run that may stop ends here if that policy is enough."""
        settings, networks, earlier = self.settings, self.networks, self.networks.chosen
        began_at = self.tracker.env_steps
        if not (earlier or self.problem.start):
            load_into(networks.actor, self.clone(settings.warm_start_updates).policy)
        first = self._try_out(EARLIER if earlier else START if self.problem.start else CLONE, earlier)
        has_job = len(first.rows) and self.selection.estimate(first).job >= _FAIR
        if self.learner.labels and settings.dagger_share and first.origin == CLONE and not has_job:
            self.ask_expert(settings.dagger_share * settings.steps, settings.dagger_rounds, settings.warm_start_updates)
            first = self._try_out(DAGGER)
        dithers = first.policy.deterministic and not settings.certify_form and self.learner.add_dither()
        self.course = Course(began_at, first.policy.deterministic and not dithers, self.tracker.env_steps)
        if self.may_stop and self.selection.is_enough(first):
            self.course.ended_with = settings.steps

    def _try_out(self, origin: str, policy: Policy | None = None) -> Candidate:
        settings, policy = self.settings, policy or self.networks.policy_of(self.networks.actor)
        steps = _FOR_THE_START * settings.validation_share * settings.steps
        most = _FOR_STOPPING * settings.steps * (self.may_stop and steps > 0)
        candidate = self.selection.try_out(origin, policy, steps, most)
        if settings.keep_clone or origin == EARLIER:
            self.selection.offer(candidate)
        return candidate

    def _note_calm(self, rollout: Rollout) -> None:
        """A snapshot is the mean of the weights over an interval, whose calm episodes are the evidence on it."""
        policy = replace(self.networks.policy_of(self.networks.actor), deterministic=self.course.deterministic)
        self._batches += 1
        self._mean = blend(self._mean or policy, policy, 1 / self._batches)
        for corner, episode in self._calm.ended_in(rollout):
            self._rows[corner].append(self.selection.rows_of(episode)[0])
        interval = (self._planned_end - (self.course.began_at or 0)) / self.settings.validations
        if (
            self.tracker.env_steps - self.course.snapshot_at >= interval
            and self._last_batch - self.tracker.env_steps >= interval / 2
        ):
            self._snapshot()

    def _snapshot(self) -> None:
        if self._mean:
            self.selection.offer_snapshot(self._mean, self._rows)
        self.course.snapshot_at = self.tracker.env_steps
        self._forget_interval()

    def _forget_interval(self) -> None:
        self._mean, self._batches, self._rows = None, 0, [[] for _ in self.trackers]

    def _end(self) -> None:
        """Choose the policy, or go on where the run may and should."""
        selection, settings, latest = self.selection, self.settings, self._mean
        if not settings.validation_share:
            selection.pool.ranked = []
        self._snapshot()
        best = selection.pool.ranked[0]
        if len(best.rows):
            found = selection.estimate(best)
            wanting = (found.excess(selection.targets) > 0).any() or (best.policy is latest and found.job < _FAIR)
            if wanting and self.go_further():
                return
        selection.play_off(self._play_off_steps)
        while not self.may_stop and self.steps_left:
            selection.confirm_best(self.steps_left)
        self.course.ended_with = settings.steps

    def go_further(self) -> bool:
        settings, course = self.settings, self.course
        may = self.may_stop and settings.validation_share and course.further < (_FURTHEST - 1) * settings.steps
        if self._paper or not may:
            return False
        course.further, course.ended_with = course.further + round(_FURTHER * settings.steps), None
        return True

    @property
    def last_step(self) -> int:
        return self._planned_end + self.course.further

    @property
    def steps_left(self) -> int:
        """Of the plan."""
        return max(self._planned_end - self.tracker.env_steps, 0)

    @property
    def may_stop(self) -> bool:
        return self.settings.keep_clone and "steps" not in self.config.setting_overrides

    @property
    def _planned_end(self) -> int:
        """A run that began under an earlier recipe has today's plan ahead of it, unless it was given its steps."""
        return self.settings.steps + (0 if "steps" in self.config.setting_overrides else self.course.began_at or 0)

    @property
    def _play_off_steps(self) -> float:
        """None in a run that is too short to play each finalist."""
        steps = (1 - _FOR_THE_START) * self.settings.validation_share * self.settings.steps
        return steps * (steps >= 6 * self.selection.length * len(self.trackers))

    @property
    def _last_batch(self) -> float:
        return self.last_step - self._play_off_steps

    @property
    def _schedule(self) -> float:
        began_at = self.course.began_at or 0
        return min((self.tracker.env_steps - began_at) / max(self._planned_end - began_at, 1), 1.0)

    @property
    def progress(self) -> float:
        if self._paper:
            return self.budget_spent
        if self.course.began_at is None and not self.steps_left and not self.may_stop:
            return 1.0  # an earlier recipe took all its steps
        ended = self.course.ended_with == self.settings.steps
        return 1.0 if ended else min(self.tracker.env_steps / self.last_step, 0.99)

    def limits_to_keep(self) -> np.ndarray:
        rule = self.learner.rule
        limits = np.minimum(rule.limits, [self.aims.get(name, np.inf) for name in self.problem.limits])
        return limits if rule.keeps_limits else super().limits_to_keep()

    def statistic(self, episode_costs: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return self.learner.rule.statistic(episode_costs, mean)

    def origin_of(self, policy: Policy) -> str:
        return super().origin_of(policy) or (TRAINED if self._paper or self.course.began_at is not None else EARLIER)

    def aim_at(self, targets: Mapping[str, float]) -> None:
        super().aim_at(targets)
        if self.selection.pool.ranked:
            self.selection.rank()
            if self.tracker.env_steps < self._last_batch:
                self.course.ended_with = None

    def _progress_state(self) -> dict[str, Any]:
        return {**super()._progress_state(), "course": asdict(self.course)}

    def _set_progress_state(self, state: dict[str, Any]) -> None:
        super()._set_progress_state(state)
        self.course = Course(**state.get("course", {}))
        self._forget_interval()
