"""Behaviour cloning: maximum likelihood on demonstrated actions."""

import copy

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.learning.actor import Actor
from ccil_rllib.learning.networks import adam, descend
from ccil_rllib.learning.settings import AdversarialSettings
from ccil_rllib.learning.split import split_rows

_WARM_START_LR = 2e-3
_WARM_START_HELD_OUT = 0.1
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


def warm_start(
    actor: Actor, observations: Tensor, actions: Tensor, settings: AdversarialSettings, rng: np.random.Generator
) -> None:
    """Clone once for each weight decay, and keep the clone that does best on held-out steps.

    No one decay suits all data: a noisy expert with many sensors is soon overfitted, and a precise one underfitted.
    """
    actor.normaliser.update(observations)
    inputs, clones = actor.normaliser(observations), []
    rows, held_out = split_rows(len(inputs), _WARM_START_HELD_OUT, rng) if len(inputs) > 1 else (np.arange(1),) * 2
    for decay in settings.warm_start_decays:
        candidate = copy.deepcopy(actor)
        fit_likelihood(candidate, inputs[rows], actions[rows], settings.warm_start_updates, decay, rng)
        with torch.no_grad():
            clones.append((float(candidate.cloning_loss(inputs[held_out], actions[held_out])), candidate))
    actor.load_state_dict(min(clones, key=lambda scored: scored[0])[1].state_dict())


def fit_likelihood(
    actor: Actor, inputs: Tensor, actions: Tensor, updates: int, decay: float, rng: np.random.Generator
) -> None:
    """The rate falls linearly to zero, and the weight matrices shrink as in AdamW."""
    optimiser = adam(actor.parameters(), _WARM_START_LR)
    for rate in np.linspace(_WARM_START_LR, 0, updates, endpoint=False).tolist():
        optimiser.param_groups[0]["lr"] = rate
        for layer in actor.network.linears:
            layer.weight.data.mul_(1 - rate * decay)
        clone(actor, optimiser, inputs, actions, 1, _WARM_START_MINIBATCH, rng)
