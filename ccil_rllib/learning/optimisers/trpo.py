"""The trust-region policy step (Schulman et al., 2015)."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ccil_rllib.errors import TrainingError
from ccil_rllib.learning.models.actor import Actor
from ccil_rllib.learning.models.distributions import Distribution
from ccil_rllib.learning.optimisers.policy_step import Objective, backtrack, weights_of
from ccil_rllib.settings.declared import TrustRegionSettings


def conjugate_gradient(product: Callable[[Tensor], Tensor], target: Tensor, steps: int) -> Tensor:
    """An approximate solution x of product(x) = target."""
    solution, residual, direction = torch.zeros_like(target), target.clone(), target.clone()
    error = start = float(residual @ residual)
    for _ in range(steps):
        if error <= 1e-12 * start:
            break
        image = product(direction)
        length = error / float(direction @ image)
        solution.add_(direction, alpha=length)
        residual.sub_(image, alpha=length)
        previous, error = error, float(residual @ residual)
        direction = torch.add(residual, direction, alpha=error / previous)
    return solution


def trpo_step(actor: Actor, objective: Objective, max_kl: float, settings: TrustRegionSettings) -> float:
    """Maximise mean(π/π_old · A) + β H - penalty subject to KL(π_old, π) <= max_kl.

    Returns the KL divergence of the step taken: 0 if none was accepted, and the actor is then unchanged.
    """
    parameters, inputs, penalty = list(actor.parameters()), objective.inputs, objective.penalty
    current = actor(inputs)
    old = type(current)(*(field.detach() for field in current))
    log_probs = old.log_prob(objective.actions)

    def value(new: Distribution) -> Tensor:
        gain = (torch.exp(new.log_prob(objective.actions) - log_probs) * objective.advantages).mean()
        return (
            gain
            + objective.entropy_weight * new.entropy()
            - penalty(inputs, torch.cat([f for f in new if f.ndim == 2], 1))
        )

    before = value(current)
    gradient = torch.cat([part.reshape(-1) for part in torch.autograd.grad(before, parameters)])
    if not gradient.isfinite().all():
        raise TrainingError("The policy gradient is not finite.")

    fisher = actor.fisher_product(inputs[:: settings.fisher_stride].contiguous())

    def damped(vector: Tensor) -> Tensor:
        return fisher(vector).add_(vector, alpha=settings.cg_damping)

    direction = conjugate_gradient(damped, gradient, settings.cg_steps)
    curvature = float(direction @ damped(direction))
    if not curvature > 1e-30:
        return 0.0

    def accepted_kl() -> float | None:
        kl = float(old.kl(new := actor(inputs)))
        return kl if kl <= settings.kl_tolerance * max_kl and before < value(new) < math.inf else None

    step = direction * math.sqrt(2 * max_kl / curvature)
    return backtrack(actor, weights_of(actor), step, accepted_kl, settings.backtracks)
