"""Behaviour cloning: maximum likelihood on demonstrated actions."""

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.learning.actor import Actor
from ccil_rllib.learning.networks import adam, descend

_WARM_START_LR = 1e-3
_WARM_START_MINIBATCH = 256


def clone(
    actor: Actor,
    optimiser: torch.optim.Optimizer,
    inputs: Tensor,
    actions: Tensor,
    updates: int,
    minibatch_size: int,
    rng: np.random.Generator,
) -> None:
    for rows in torch.from_numpy(rng.integers(len(inputs), size=(updates, minibatch_size))):
        descend(optimiser, actor.cloning_loss(inputs[rows], actions[rows]))


def warm_start(actor: Actor, observations: Tensor, actions: Tensor, updates: int, rng: np.random.Generator) -> None:
    actor.normaliser.update(observations)
    optimiser = adam(actor.parameters(), _WARM_START_LR)
    clone(actor, optimiser, actor.normaliser(observations), actions, updates, _WARM_START_MINIBATCH, rng)
