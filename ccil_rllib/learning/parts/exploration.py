"""Exploration noise: on a schedule while the policy trains, and lowered to deploy it."""

import copy
import math

import torch
from torch import Tensor

from ccil_rllib.learning.models.actor import Actor


def annealed(first: float, final_fraction: float, progress: float) -> float:
    return first * (1 - (1 - final_fraction) * progress)


@torch.no_grad()
def set_noise(actor: Actor, deviations: Tensor) -> None:
    """Of its quantities. Its choices explore by their own probabilities."""
    if len(deviations):
        actor.log_std.copy_(deviations.log())


@torch.no_grad()
def with_noise(actor: Actor, share: float) -> Actor:
    """A copy with this share of the noise: narrower Gaussians, and sharper choices."""
    actor = copy.deepcopy(actor)
    log_std = getattr(actor, "log_std", actor.scale[:0])
    log_std += math.log(share)
    actor.scale[len(log_std) :] /= share
    return actor
