"""The adversarial methods' algorithm: exams of whole episodes choose its clone, its checkpoint and its end."""

import copy
import itertools
import logging
import math
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import torch

from ccil_rllib.algorithms.exam_record import ExamRecord
from ccil_rllib.algorithms.trust_region import TrustRegionAlgorithm
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.evaluation import contest
from ccil_rllib.evaluation.episodes import Series, join
from ccil_rllib.evaluation.exams import Exam
from ccil_rllib.evaluation.resemblance import Yardstick
from ccil_rllib.evaluation.rollout import HoldingPolicy, Rollout
from ccil_rllib.evaluation.terms import without_budgets
from ccil_rllib.evaluation.training_tracker import Tracker
from ccil_rllib.learning.actor import Actor
from ccil_rllib.learning.clones import Cloner
from ccil_rllib.learning.exploration import with_noise
from ccil_rllib.policy.policy import Policy

_STREAMS = 1_000_000
"""Of episodes, from here on. The lower ones are those of certificates."""
_COPIES = 16
_LOOSEST_GRIP, _TIGHTEST_GRIP = 1 / 64, 16
_THRIFTY, _SOFTENED, _FAR_OVER = 1.2, 0.4, 1.5


class ExaminedAlgorithm(TrustRegionAlgorithm):
    """With an `exam_share` of 0 it is the plain training step."""

    def setup(self, config: Any) -> None:
        self.record = ExamRecord()
        self.watched: Tracker | None = None
        """Of the copies that play with the deployed noise."""
        super().setup(config)

    @cached_property
    def yardstick(self) -> Yardstick:
        return Yardstick.of(without_budgets(self.config.demonstrations, len(self.problem.source.episode_limits)))

    @property
    def _exam_targets(self) -> np.ndarray:
        rule = self.learner.rule
        return rule.targets if rule.keeps_limits else np.full_like(rule.targets, np.inf)

    @property
    def progress(self) -> float:
        may_stop = "steps" not in self.config.setting_overrides
        return (
            1.0
            if may_stop and self.record.has_stalled(self._exam_targets, self.settings.patience)
            else super().progress
        )

    def aim_at(self, targets: Mapping[str, float]) -> None:
        super().aim_at(targets)
        self.record.aimed_since = len(self.record.exams)
        self._choose()

    def candidates(self) -> list[Policy]:
        actors = [_loaded(copy.deepcopy(self.networks.best_actor), state) for state in self.record.actors.values()]
        return [self.networks.policy_of(actor) for actor in actors] or super().candidates()

    def sampling_policy(self) -> Policy:
        shares = np.where(self.learner.as_deployed, self.record.noise, 1.0)
        return HoldingPolicy.of(self.networks.policy_of(self.networks.actor), self.learner.holds, shares)

    def sample(self, steps: int) -> Rollout:
        rollout = super().sample(steps)
        if self.learner.as_deployed.any():
            self.watched = self.watched or Tracker.of(rollout.costs.shape[-1])
            self.watched.add(rollout.of_copies(np.resize(self.learner.as_deployed, rollout.shape[1])))
        return rollout

    def episode_costs(self) -> np.ndarray:
        """Of the policy that would be deployed, which is quieter than the one that explores."""
        if not self.record.exams:
            return super().episode_costs()
        return self.record.history.deployed_costs(self._exploring_costs(), self._exam_targets)

    def _exploring_costs(self) -> np.ndarray:
        """Where the expert's episodes run to their time limit, over that length: noise may end its own early."""
        tracker = self.watched or self.tracker
        stretch, ends = self.yardstick.mean_length / tracker.episode_length, self.learner.ends
        return tracker.episode_cost * (ends + (1 - ends) * stretch)

    def batch_size(self) -> int:
        """Exams leave a remainder, which the last batch should not overshoot by much."""
        size, left = self.settings.batch_size, self.settings.steps - self.tracker.env_steps
        return min(size, max(left, size // 10, 16)) if self.record.exams and left > 0 else size

    def warm_start(self) -> None:
        settings, learner, networks = self.settings, self.learner, self.networks
        if not (settings.exam_share and settings.warm_start_updates):
            return super().warm_start()
        networks.actor.normaliser.update(learner.expert_observations)
        inputs = networks.actor.normaliser(learner.expert_observations)
        cloner = Cloner(networks.actor, networks.actions, inputs, learner.expert_actions, settings, learner.rng)
        if len(networks.actions.quantities):
            networks.actor.log_std.data = cloner.log_std() + math.log(settings.warm_start_noise)
        episodes = contest.episodes_allowed(settings.steps, self.yardstick.mean_length)
        must_steer = learner.thrift > _THRIFTY and learner.lookahead is not None
        offered = cloner.clones(self.config.demonstrations.starts, must_steer)
        made = itertools.islice(offered, contest.most_clones(episodes))
        names, clones = map(list, zip(*made, strict=True))

        def play(entry: contest.Entry, numbers: range) -> Demonstrations:
            return self._play(with_noise(clones[entry[0]], entry[1]), numbers)

        finalists = contest.hold_contest(len(clones), episodes, play, self.yardstick, self._exam_targets)
        (best, noise), exam = next(iter(finalists.items()), ((0, contest.QUIET), None))
        if exam and noise == contest.QUIET and contest.noise_spoils(finalists):
            clones[best] = with_noise(clones[best], _SOFTENED)
            exam = Exam.of(play((best, noise), range(exam.episodes)), self.yardstick)
        logging.getLogger(__name__).info("Chose the clone '%s', with %g of its noise.", names[best], noise)
        self.record.noise = learner.deployed_noise = noise
        for follower in (networks.actor, networks.anchor, networks.average):
            follower.load_state_dict(clones[best].state_dict())
        if exam:
            self._enter(exam)
            learner.grip = max(exam.resemblance**4, _LOOSEST_GRIP)

    def learn(self) -> dict[str, Any]:
        settings, tracker, networks, record = self.settings, self.tracker, self.networks, self.record
        end = settings.steps if tracker.env_steps < settings.steps else math.inf
        figures = super().learn()
        if not settings.exam_share:
            return figures
        weight = record.add_batch(self._exploring_costs())
        for mean, latest in zip(
            networks.average.state_dict().values(), networks.actor.state_dict().values(), strict=True
        ):
            mean.lerp_(latest, weight)
        length = max(self.yardstick.mean_length, tracker.episode_length)
        if episodes := record.episodes_due(tracker.env_steps, end - tracker.env_steps, length, settings):
            # The k-th batch counts k times, which is worth three quarters of counting all alike.
            watched = 0.75 * float(self.learner.as_deployed.mean()) * (tracker.env_steps - record.round_start) / length
            played = self._play(with_noise(networks.average, record.noise), range(episodes))
            self._enter(exam := Exam.of(played, self.yardstick, np.asarray(record.round_costs), watched))
            self._adapt_anchor()
            self._hasten_if_late()
            figures |= {"resemblance": exam.resemblance, "exam_cost": exam.costs, "exam_return": played.mean_return}
        if not record.exams:
            networks.best_actor.load_state_dict(with_noise(networks.average, record.noise).state_dict())
        return figures | {"anchor_grip": self.learner.grip}

    def _play(self, actor: Actor, numbers: range) -> Demonstrations:
        policy, stream = self.networks.policy_of(actor), _STREAMS + len(self.record.exams)
        series = Series(policy, self.problem.source, self.config.seed or 0, "training", stream=stream)
        copies = math.ceil(len(numbers) / math.ceil(len(numbers) / _COPIES))  # so that few are idle at the end
        played = dict(series.play([iter(numbers)] * copies))
        episodes = join(played[number] for number in numbers)
        self.count_steps(int(episodes.lengths.sum()))
        self.tracker.note_costs(episodes.episode_cost_table)
        return episodes

    def _enter(self, exam: Exam) -> None:
        state = with_noise(self.networks.average, self.record.noise).state_dict()
        self.record.enter(exam, {name: values.numpy() for name, values in state.items()}, self.tracker.env_steps)
        self._choose()

    def _choose(self) -> None:
        self.record.rank(self._exam_targets)
        if self.record.actors:
            _loaded(self.networks.best_actor, next(iter(self.record.actors.values())))

    def _adapt_anchor(self) -> None:
        """It moves to a checkpoint that is more like the expert, and loosens. It tightens on one that is less so."""
        record, history = self.record, self.record.history
        gain = history.resemblances[-1] - history.resemblances[record.anchored]
        if gain > history.resemblance_errors[-1]:
            self.networks.anchor.load_state_dict(self.networks.average.state_dict())
            record.anchored, self.learner.grip = len(record.exams) - 1, max(self.learner.grip / 2, _LOOSEST_GRIP)
        elif gain < -history.resemblance_errors[-1]:
            self.learner.grip = min(2 * self.learner.grip, max(_TIGHTEST_GRIP / self.learner.anchor_scale, 1))

    def _hasten_if_late(self) -> None:
        """A clone can look like the expert and spend several times as much, and a firm anchor then keeps it so."""
        history, targets = self.record.history, self._exam_targets
        with np.errstate(divide="ignore", invalid="ignore"):
            times = np.nan_to_num((history.costs[-1] - history.cost_errors[-1]) / targets).max()
        if times > _FAR_OVER and 2 * self.tracker.env_steps >= self.settings.steps:
            self.learner.hasten(float(times))

    def _progress_state(self) -> dict[str, Any]:
        watched = self.watched and asdict(self.watched)
        return {**super()._progress_state(), "exams": self.record.get_state(), "watched": watched}

    def _set_progress_state(self, state: dict[str, Any]) -> None:
        super()._set_progress_state(state)
        self.record = ExamRecord.from_state(state.get("exams", {}))
        self.watched = Tracker.from_state(state["watched"]) if state.get("watched") else None
        self.learner.deployed_noise = self.record.noise
        self._choose()


def _loaded(actor: Actor, state: dict[str, np.ndarray]) -> Actor:
    actor.load_state_dict({name: torch.tensor(values) for name, values in state.items()})
    return actor
