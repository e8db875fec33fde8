"""The training step that the adversarial methods share."""

from typing import Any, ClassVar

import numpy as np

from ccil_rllib.learning.constraint import ConstraintRule
from ccil_rllib.play.rollout import Rollout
from ccil_rllib.rllib.config.imitation import ImitationConfig
from ccil_rllib.rllib.course import PlannedAlgorithm
from ccil_rllib.rllib.paper_learner import PaperLearner, PaperModule
from ccil_rllib.rllib.replay_learner import ReplayLearner, ReplayModule

_MEASURED, _MARGIN = 0.15, 1.3
"""About this share of the steps measures the final cost, which is aimed so many standard errors under its target."""


class AdversarialAlgorithm(PlannedAlgorithm):
    """The base of the five adversarial methods, and of a user's own algorithm, which overrides `improve`."""

    rule: ClassVar[type[ConstraintRule]] = ConstraintRule
    """Of a user's algorithm."""

    def collect(self) -> Rollout:
        """Play a batch with the actor, and add it to the replay. Returns its decisions, without their rewards."""
        learner, settings = self.learner, self.settings
        learner.prepare()
        steps = int(np.clip(self._last_batch - self.tracker.env_steps, 1, settings.batch_size))
        rollout = self.sample(steps, learner.exploration(self._schedule, self.course.deterministic))
        self._note_calm(rollout)
        decisions = rollout.decisions(settings.noise_repeat).without_rewards()
        learner.remember(decisions)
        return decisions

    def improve(self) -> dict[str, Any]:
        """The training step of all five methods, which differ only in `learner.rule`. Returns its figures."""
        learner, progress = self.learner, self._schedule
        self.collect()
        accuracy = learner.improve_reward()
        learner.observe_cost(self._deployed_costs())
        drawn = learner.draw()
        learner.improve_critics(drawn)
        kl, held_out = learner.improve_policy(drawn, progress)
        if learner.is_warm:
            learner.rule.update(learner.dearest_cost, held_out)
        return {"kl": kl, "discriminator_accuracy": accuracy, **learner.rule.metrics()}

    def _deployed_costs(self) -> np.ndarray:
        """J_k in each corner, from the calm episodes. It is taken high by as much as it can be known."""
        episodes = _MEASURED * self.settings.steps / self.selection.length / len(self.trackers)
        costs = []
        for tracker in self.trackers:
            mean = tracker.episode_cost * self.selection.stretch(tracker.episode_length or 1)
            spread = np.std(tracker.latest_costs, axis=0) if tracker.latest_costs else 0
            costs.append(self.bounded_cost(tracker, mean) + _MARGIN * spread / max(episodes, 4) ** 0.5)
        return np.concatenate(costs)


class AdversarialConfig(ImitationConfig):
    module, learner = ReplayModule, ReplayLearner
    paper_classes = PaperModule, PaperLearner
    rule: ClassVar[type[ConstraintRule]]
