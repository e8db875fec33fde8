"""The trust-region policy step (Schulman et al., 2015)."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ccil_rllib.errors import TrainingError
from ccil_rllib.learning.actor import Actor
from ccil_rllib.learning.distributions import Distribution
from ccil_rllib.learning.settings import TrustRegionSettings

Penalty = Callable[[Distribution], Tensor]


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


def trpo_step(
    actor: Actor,
    inputs: Tensor,
    actions: Tensor,
    advantages: Tensor,
    max_kl: float,
    settings: TrustRegionSettings,
    entropy_weight: float = 0.0,
    penalty: Penalty | None = None,
    keep_noise: bool = False,
) -> float:
    """Maximise mean(π/π_old · A) + β H - penalty subject to KL(π_old, π) <= max_kl.

    Returns the KL divergence of the step taken: 0 if none was accepted, and the actor is then unchanged.
    """
    parameters = list(actor.parameters())
    current = actor(inputs)
    old = type(current)(*(field.detach() for field in current))
    old_log_prob = old.log_prob(actions)

    def objective(new: Distribution) -> Tensor:
        gain = (torch.exp(new.log_prob(actions) - old_log_prob) * advantages).mean()
        gain = gain + entropy_weight * new.entropy()
        return gain - penalty(new) if penalty else gain

    before = objective(current)
    gradient = torch.cat([part.reshape(-1) for part in torch.autograd.grad(before, parameters)])
    if not gradient.isfinite().all():
        raise TrainingError("The policy gradient is not finite.")
    if keep_noise:  # the deviations come first, and the Fisher matrix does not mix them with the rest
        gradient[: len(getattr(actor, "log_std", ()))] = 0

    fisher = actor.fisher_product(inputs[:: settings.fisher_stride].contiguous())

    def damped(vector: Tensor) -> Tensor:
        return fisher(vector).add_(vector, alpha=settings.cg_damping)

    direction = conjugate_gradient(damped, gradient, settings.cg_steps)
    curvature = float(direction @ damped(direction))
    if not curvature > 1e-30:
        return 0.0
    full_step = direction * math.sqrt(2 * max_kl / curvature)

    with torch.no_grad():
        start = torch.nn.utils.parameters_to_vector(parameters)

        def move_to(vector: Tensor) -> None:
            for parameter, values in zip(parameters, vector.split([p.numel() for p in parameters]), strict=True):
                parameter.copy_(values.view_as(parameter))

        for halvings in range(settings.backtracks):
            move_to(start + 0.5**halvings * full_step)
            new = actor(inputs)
            kl = float(old.kl(new))
            if kl <= settings.kl_tolerance * max_kl and before < objective(new) < math.inf:
                return kl
        move_to(start)
    return 0.0
