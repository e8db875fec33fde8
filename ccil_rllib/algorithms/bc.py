"""Behaviour cloning: maximum likelihood on 70% of the demonstrated steps, keeping the best on the other 30%."""

import copy
import math

import torch

from ccil_rllib.algorithms.base import ImitationAlgorithm
from ccil_rllib.algorithms.config import ImitationConfig
from ccil_rllib.algorithms.learner import ImitationLearner
from ccil_rllib.algorithms.module import ActorModule
from ccil_rllib.errors import UserError
from ccil_rllib.learning.cloning import clone
from ccil_rllib.learning.recipes import METHODS
from ccil_rllib.learning.split import split_rows
from ccil_rllib.policy.policy import Policy

_UPDATES_PER_ITERATION = 50


class BCModule(ActorModule):
    def build_networks(self) -> None:
        super().build_networks()
        self.best_actor = copy.deepcopy(self.actor)

    def policy(self) -> Policy:
        return self.policy_of(self.best_actor)


class BCLearner(ImitationLearner):
    counters = ("updates", "best_loss")

    def configure_optimizers(self) -> None:
        actor = self.networks.actor
        self.optimiser = self.add_adam("actor", actor, self.settings.learning_rate)
        observations, actions = self.demonstrated()
        if len(actions) < 2:
            raise UserError("BC needs at least two demonstrated steps: one to train on and one to validate.")
        training, validation = split_rows(len(actions), self.settings.validation_fraction, self.rng)
        actor.normaliser.update(observations[training])
        inputs = actor.normaliser(observations)
        self.training_set = inputs[training], actions[training]
        self.validation_set = inputs[validation], actions[validation]
        self.updates, self.best_loss = 0, math.inf

    def improve(self) -> dict[str, float]:
        actor, size = self.networks.actor, self.settings.minibatch_size
        clone(actor, self.optimiser, *self.training_set, _UPDATES_PER_ITERATION, size, self.rng)
        self.updates += _UPDATES_PER_ITERATION
        with torch.no_grad():
            loss = float(actor.cloning_loss(*self.validation_set))
        if loss < self.best_loss:
            self.best_loss = loss
            self.networks.best_actor.load_state_dict(actor.state_dict())
        return {"updates": self.updates, "validation_loss": loss, "best_validation_loss": self.best_loss}


class BC(ImitationAlgorithm):
    """It takes no environment steps, so `steps` does not apply."""

    def learn(self) -> dict[str, float]:
        return self.learner.improve()

    @property
    def progress(self) -> float:
        return min(self.learner.updates / self.settings.max_updates, 1.0)


class BCConfig(ImitationConfig):
    method, algorithm, module, learner = METHODS["bc"], BC, BCModule, BCLearner
