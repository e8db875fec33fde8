"""Exploration noise: on a schedule while the policy trains, and lowered to deploy it."""

import copy
import math

import torch
from torch import Tensor

from ccil_rllib.learning.models.actor import Actor

_LEAST_NOISE = 1e-5


def annealed(first: float, final_fraction: float, progress: float) -> float:
    return first * (1 - (1 - final_fraction) * progress)


@torch.no_grad()
def set_noise(actor: Actor, deviations: Tensor) -> None:
    """Of its quantities. Its choices explore by their own probabilities."""
    if len(deviations):
        actor.log_std.copy_(deviations.log())


@torch.no_grad()
def with_noise(actor: Actor, share: float, most: Tensor | None = None) -> Actor:
    """A copy with this share of the noise: narrower Gaussians, and sharper choices. `most` caps each deviation."""
    actor = copy.deepcopy(actor)
    log_std = getattr(actor, "log_std", actor.scale[:0])
    log_std += math.log(share)
    if most is not None:
        log_std.copy_(torch.minimum(log_std, most.clamp(min=_LEAST_NOISE).log()))
    actor.scale[len(log_std) :] /= share
    return actor
