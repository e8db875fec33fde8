"""Behaviour cloning: by likelihood, as the method BC does, and by squared error, to start and to steady training."""

import copy
import math
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.errors import UserError
from ccil_rllib.learning import regression
from ccil_rllib.learning.models.actor import Actor, make_actor
from ccil_rllib.learning.networks import adam, descend
from ccil_rllib.learning.optimisers.policy_step import Penalty
from ccil_rllib.learning.split import split_rows
from ccil_rllib.settings.declared import BCSettings
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations

UPDATES_BETWEEN_CHECKS = 50
_MINIBATCH = 256
_GOLDEN = (5**0.5 - 1) / 2
_LABEL_SMOOTHING = 0.02
"""So that a clone of a certain expert still tries the other choices."""
_LEAST_SPREAD = 1e-3
"""Of an action in [-1, 1], for one that the expert never varied."""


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


def baseline_clone(
    steps: tuple[Tensor, Tensor], observations: Observations, actions: Actions, settings: BCSettings, seed: int
) -> Actor:
    """The policy that a whole run of BC gives with this seed."""
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        actor = make_actor(observations, actions, settings.hidden_sizes, activation=settings.activation)
    best, optimiser = copy.deepcopy(actor), adam(actor.parameters(), settings.learning_rate)
    cloning = LikelihoodCloning(actor, best, steps, settings, learner_rng(seed))
    while cloning.updates < settings.max_updates:
        cloning.improve(optimiser)
    return best


def learner_rng(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 2])


class CloningLoss:
    """The squared error of an actor's mean quantities, in the expert's spreads, and the cross-entropy of its choices.

    A likelihood would move a clipped expert's mean far beyond the bound, where exploration noise changes nothing.
    """

    def __init__(self, actor: Actor, actions: Actions, steps: tuple[Tensor, Tensor]) -> None:
        self._actor, self._count = actor, len(actions.quantities)
        self.use(steps)
        self._smoothing = torch.from_numpy(np.repeat(_LABEL_SMOOTHING / actions.counts, actions.counts)).float()
        self.centre = self._quantities.mean(0)
        self.spread = (self._quantities - self.centre).square().mean(0).sqrt().clamp(min=_LEAST_SPREAD)

    def use(self, steps: tuple[Tensor, Tensor]) -> None:
        """From now on, these. The units stay those of the first."""
        self._observations, raw = steps[0], steps[1].reshape(len(steps[1]), -1)
        self._quantities, self._chosen = raw[:, : self._count].float(), raw[:, self._count :].long()

    def __call__(self, rows: Tensor) -> Tensor:
        found, total = self._actor(self._actor.normaliser(self._observations[rows])), torch.zeros(())
        if len(self.spread):
            total += ((found.mean - self._quantities[rows]) / self.spread).square().sum()
        if len(self._smoothing):
            total -= (1 - _LABEL_SMOOTHING) * found.log_probs.gather(1, self._chosen[rows]).sum()
            total -= (found.log_probs.clamp(min=-30) @ self._smoothing).sum()
        return total / (len(rows) * (len(self.spread) + self._chosen.shape[1]))

    def draw(self, weight: float, rng: np.random.Generator) -> Penalty:
        """The weighted loss on one minibatch."""
        loss = partial(self, torch.from_numpy(rng.integers(len(self._observations), size=_MINIBATCH)))
        return lambda: weight * loss()

    def warm_start(self, updates: int, decay: float, rng: np.random.Generator) -> None:
        """Fit a new actor. Its noise is then its own error, and it ignores the inputs that never varied."""
        actor, observations, count = self._actor, self._observations, self._count
        actor.normaliser.update(observations)
        actor.offset[:count], actor.scale[:count] = self.centre, self.spread
        self.fit(updates, decay, rng)
        with torch.no_grad():
            actor.network.linears[0].weight.mul_((observations != observations[0]).any(0))
            if count:
                actor.log_std.copy_(self.errors().clamp(min=_LEAST_SPREAD).log())

    def fit(self, updates: int, decay: float, rng: np.random.Generator) -> None:
        rows = len(self._observations)
        regression.fit(self._actor.network, self, rows, updates, rng, decay, minibatch_size=_MINIBATCH)

    @torch.no_grad()
    def errors(self) -> Tensor:
        """The actor's root mean square error in each quantity."""
        means = self._actor.outputs(self._actor.normaliser(self._observations))[:, : len(self.spread)]
        return (means - self._quantities).square().mean(0).sqrt()
