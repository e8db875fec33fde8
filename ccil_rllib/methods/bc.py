"""Behaviour cloning. Under `fast` it is the exact clone, and under `paper` maximum likelihood with early stopping."""

import copy
from typing import Any

from ccil_rllib.learning.cloning.likelihood import UPDATES_BETWEEN_CHECKS, LikelihoodCloning
from ccil_rllib.learning.models.conversion import load_into
from ccil_rllib.play.rollout import Rollout
from ccil_rllib.policy.policy import Policy
from ccil_rllib.rllib.algorithm import ImitationAlgorithm
from ccil_rllib.rllib.config.imitation import ImitationConfig
from ccil_rllib.rllib.learner import ImitationLearner
from ccil_rllib.rllib.module import ActorModule
from ccil_rllib.settings.recipes import METHODS
from ccil_rllib.verdict.validation import CLONE, DAGGER

_DAGGER_ROUNDS, _FORM_STEPS = 6, 1200


class CloneLearner(ImitationLearner):
    counters, updates, allowed = ("updates", "allowed"), 0, 0
    """`allowed` is the `max_updates` under which the clone was made."""

    def configure_optimizers(self) -> None:
        """The clone brings its own."""


class BCModule(ActorModule):
    def build_networks(self) -> None:
        super().build_networks()
        self.best_actor = copy.deepcopy(self.actor)

    def policy(self) -> Policy:
        return self.policy_of(self.best_actor)


class BCLearner(ImitationLearner):
    def configure_optimizers(self) -> None:
        actor, best = self.networks.actor, self.networks.best_actor
        self.optimiser = self.add_adam("actor", actor, self.settings.learning_rate)
        self.cloning = LikelihoodCloning(actor, best, self.log_steps, self.settings, self.rng)

    def aggregate(self, rollout: Rollout) -> None:
        super().aggregate(rollout)
        self._use_labels()

    def _use_labels(self) -> None:
        if self.labels:
            self.cloning.use(self.labels.steps)

    def improve(self) -> dict[str, float]:
        loss, cloning = self.cloning.improve(self.optimiser), self.cloning
        return {"updates": cloning.updates, "validation_loss": loss, "best_validation_loss": cloning.best_loss}

    def own_state(self) -> dict[str, Any]:
        return {**super().own_state(), "updates": self.cloning.updates, "best_loss": self.cloning.best_loss}

    def set_own_state(self, state: dict[str, Any]) -> None:
        super().set_own_state(state)
        self._use_labels()
        self.cloning.updates, self.cloning.best_loss = state["updates"], state["best_loss"]


class BC(ImitationAlgorithm):
    """It takes its `steps` only where there is an expert to ask about them, which makes it DAgger."""

    def learn(self) -> dict[str, float]:
        if self.config.recipe != "paper":
            return self._clone_exactly()
        if self.learner.labels and self.learner.cloning.updates:
            share = UPDATES_BETWEEN_CHECKS / self.settings.max_updates
            self.learner.aggregate(self.sample(max(int(share * self.settings.steps), 1)).without_rewards())
        return self.learner.improve()

    def _clone_exactly(self) -> dict[str, float]:
        """All in one iteration. The few episodes that choose its form teach it nothing, and are not counted."""
        networks, learner, most = self.networks, self.learner, self.settings.max_updates
        inherited = networks.chosen and not learner.allowed  # from an earlier recipe
        learner.allowed = most
        if self.problem.start or inherited:
            learner.updates, loss = learner.clone_again(most)
        else:
            policy, learner.updates, loss = self.clone(most)
            load_into(networks.actor, policy)
        if learner.labels:
            self.ask_expert(self.settings.steps, _DAGGER_ROUNDS, most)
        tracker, policy = copy.deepcopy(self.tracker), networks.policy_of(networks.actor)
        steps = max(_FORM_STEPS, 2 * self.selection.length * len(self.trackers))
        self.selection.pool.ranked = []
        self.selection.offer(self.selection.try_out(DAGGER if learner.labels else CLONE, policy, steps))
        self.count_steps(tracker.env_steps - self.tracker.env_steps)
        return {"updates": learner.updates, "validation_loss": loss, "best_validation_loss": loss}

    def origin_of(self, policy: Policy) -> None:
        """BC has only the one."""

    @property
    def progress(self) -> float:
        if self.config.recipe != "paper":
            return float(self.learner.allowed >= self.settings.max_updates)
        return min(self.learner.cloning.updates / self.settings.max_updates, 1.0)


class BCConfig(ImitationConfig):
    method, algorithm, module, learner = METHODS["bc"], BC, ActorModule, CloneLearner
    paper_classes = BCModule, BCLearner
