"""Behaviour cloning: maximum likelihood on 70% of the demonstrated steps, keeping the best on the other 30%."""

import copy
from typing import Any

from ccil_rllib.learning.parts.cloning import UPDATES_BETWEEN_CHECKS, LikelihoodCloning
from ccil_rllib.policy.policy import Policy
from ccil_rllib.rllib.algorithm import ImitationAlgorithm
from ccil_rllib.rllib.config.imitation import ImitationConfig
from ccil_rllib.rllib.learner import ImitationLearner
from ccil_rllib.rllib.module import ActorModule
from ccil_rllib.settings.recipes import METHODS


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
        self.cloning = LikelihoodCloning(actor, best, self.demonstrated(), self.settings, self.rng)

    def improve(self) -> dict[str, float]:
        loss, cloning = self.cloning.improve(self.optimiser), self.cloning
        return {"updates": cloning.updates, "validation_loss": loss, "best_validation_loss": cloning.best_loss}

    def own_state(self) -> dict[str, Any]:
        return {**super().own_state(), "updates": self.cloning.updates, "best_loss": self.cloning.best_loss}

    def set_own_state(self, state: dict[str, Any]) -> None:
        super().set_own_state(state)
        self.cloning.updates, self.cloning.best_loss = state["updates"], state["best_loss"]


class BC(ImitationAlgorithm):
    """It takes its `steps` only where there is an expert to ask about them, which makes it DAgger."""

    def learn(self) -> dict[str, float]:
        if self.learner.labels and self.learner.cloning.updates:
            share = UPDATES_BETWEEN_CHECKS / self.settings.max_updates
            self.learner.aggregate(self.sample(max(int(share * self.settings.steps), 1)).without_rewards())
        return self.learner.improve()

    @property
    def progress(self) -> float:
        return min(self.learner.cloning.updates / self.settings.max_updates, 1.0)


class BCConfig(ImitationConfig):
    method, algorithm, module, learner = METHODS["bc"], BC, BCModule, BCLearner
