"""Behaviour cloning as the `paper` recipe has it: maximum likelihood, with early stopping."""

import math

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.errors import UserError
from ccil_rllib.learning.models.actor import Actor
from ccil_rllib.learning.networks import descend
from ccil_rllib.learning.split import split_rows
from ccil_rllib.settings.declared import BCSettings

UPDATES_BETWEEN_CHECKS = 50
_GOLDEN = (5**0.5 - 1) / 2


class LikelihoodCloning:
    """Maximum likelihood on most of the steps. `best` takes the weights that have done best on the others."""

    def __init__(
        self, actor: Actor, best: Actor, steps: tuple[Tensor, Tensor], settings: BCSettings, rng: np.random.Generator
    ) -> None:
        observations, actions = steps
        if len(actions) < 2:
            raise UserError("BC needs at least two demonstrated steps: one to train on and one to validate.")
        training, validation = split_rows(len(actions), settings.validation_fraction, rng)
        actor.normaliser.update(observations[training])
        self._actor, self._best, self._size, self._rng = actor, best, settings.minibatch_size, rng
        self._split, self._held_share = (training, validation), settings.validation_fraction
        self.updates, self.best_loss = 0, math.inf
        self.use(steps)

    @torch.no_grad()
    def use(self, steps: tuple[Tensor, Tensor]) -> None:
        """The first steps, and any that have joined them. A row always stays on its side of the split."""
        inputs, actions = self._actor.normaliser(steps[0]), steps[1]
        added = np.arange(sum(map(len, self._split)), len(actions))
        held = added * _GOLDEN % 1 < self._held_share
        training, validation = np.r_[self._split[0], added[~held]], np.r_[self._split[1], added[held]]
        self.training_set = inputs[training], actions[training]
        self.validation_set = inputs[validation], actions[validation]
        if len(added) and self.updates:
            self.best_loss = float(self._best.cloning_loss(*self.validation_set))

    def improve(self, optimiser: torch.optim.Optimizer) -> float:
        """A few updates. Returns the validation loss."""
        inputs, actions = self.training_set
        for rows in torch.from_numpy(self._rng.integers(len(inputs), size=(UPDATES_BETWEEN_CHECKS, self._size))):
            descend(optimiser, self._actor.cloning_loss(inputs[rows], actions[rows]))
        self.updates += UPDATES_BETWEEN_CHECKS
        with torch.no_grad():
            loss = float(self._actor.cloning_loss(*self.validation_set))
        if loss < self.best_loss:
            self.best_loss = loss
            self._best.load_state_dict(self._actor.state_dict())
        return loss
