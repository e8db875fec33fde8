"""Between a trainable actor and a `Policy`, which is its copy in NumPy."""

from typing import Any

import numpy as np
import torch

from ccil_rllib.learning.models.actor import Actor
from ccil_rllib.learning.models.normaliser import CLIP
from ccil_rllib.policy.policy import Policy
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations


def as_policy(actor: Any, observations: Observations, actions: Actions) -> Policy:
    """A NumPy copy of an actor as it is now."""

    def copy(tensor: torch.Tensor) -> np.ndarray:
        return np.array(tensor.detach().numpy(), order="C")

    origin, layers = actor.normaliser.origin, actor.network.linears
    weights, biases = [layer.weight.T for layer in layers], [layer.bias for layer in layers]
    if isinstance(actor, Actor):
        weights[-1], biases[-1] = actor.scale * weights[-1], actor.offset + actor.scale * biases[-1]
    return Policy(
        kind=actor.kind,
        observation_mean=copy(actor.normaliser.mean),
        observation_std=copy(actor.normaliser.std),
        observation_clip=CLIP,
        weights=list(map(copy, weights)),
        biases=list(map(copy, biases)),
        activation=actor.network.activation,
        log_std=copy(getattr(actor, "log_std", torch.empty(0))),
        actions=actions,
        observation_origin=copy(origin.double()) if origin.any() else None,
        observation_space=observations,
    )


@torch.no_grad()
def load_into(actor: Any, policy: Policy) -> None:
    """The opposite of `as_policy`. The normaliser counts as settled, so that later rows do not move it."""
    normaliser = actor.normaliser
    pairs = [(normaliser.mean, policy.observation_mean), (normaliser.variance, policy.observation_std**2)]
    pairs += [] if policy.observation_origin is None else [(normaliser.origin, policy.observation_origin)]
    pairs += [(actor.log_std, policy.log_std)] if len(policy.log_std) else []
    for layer, weight, bias in zip(actor.network.linears, policy.weights, policy.biases, strict=True):
        pairs += [(layer.weight, weight.T), (layer.bias, bias)]
    for tensor, values in pairs:
        tensor.copy_(torch.tensor(values))
    if isinstance(actor, Actor):
        actor.offset.zero_()
        actor.scale.fill_(1)
    normaliser.count.fill_(1e15)
