"""The proximal policy step (Schulman et al., 2017)."""

import numpy as np
import torch

from ccil_rllib.errors import TrainingError
from ccil_rllib.learning.models.actor import Actor
from ccil_rllib.learning.networks import descend
from ccil_rllib.learning.optimisers.policy_step import Objective, backtrack, weights_of
from ccil_rllib.settings.declared import TrustRegionSettings


def ppo_step(
    actor: Actor,
    optimiser: torch.optim.Optimizer,
    objective: Objective,
    max_kl: float,
    settings: TrustRegionSettings,
    rng: np.random.Generator,
) -> float:
    """Raise mean(min(ρ A, clip(ρ) A)) + β H - penalty, with ρ = π/π_old and A standardised, over a few epochs.

    The whole change is then halved until KL(π_old, π) is within its bound. Returns that divergence.
    """
    inputs, actions, log_probs, advantages, entropy_weight, draw_penalty = objective
    advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)
    if not advantages.isfinite().all():
        raise TrainingError("The policy gradient is not finite.")
    start = weights_of(actor)
    with torch.no_grad():
        old = actor(inputs)
    for _ in range(settings.ppo_epochs):
        for rows in torch.from_numpy(rng.permutation(len(inputs))).chunk(settings.ppo_minibatches):
            new, credit = actor(inputs[rows]), advantages[rows]
            ratio = (new.log_prob(actions[rows]) - log_probs[rows]).clamp(max=20).exp()
            gain = torch.minimum(ratio * credit, ratio.clamp(1 - settings.ppo_clip, 1 + settings.ppo_clip) * credit)
            bonus = entropy_weight * new.entropy() if entropy_weight else 0.0
            descend(optimiser, draw_penalty()() - gain.mean() - bonus)

    def accepted_kl() -> float | None:
        kl = float(old.kl(actor(inputs)))
        return kl if kl <= settings.kl_tolerance * max_kl else None

    return backtrack(actor, start, weights_of(actor) - start, accepted_kl, settings.backtracks)
