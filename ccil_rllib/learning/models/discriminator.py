"""D(s, a), the probability that a step is the learner's, and the reward -log D that it gives."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from ccil_rllib.learning.models.normaliser import Normaliser
from ccil_rllib.learning.networks import MLP, descend
from ccil_rllib.settings.declared import AdversarialSettings

DiscriminatorLoss = Callable[[Tensor, Tensor, Tensor], Tensor]
"""As `ConstraintRule.discriminator_loss`."""


class Discriminator(nn.Module):
    def __init__(self, row_size: int, settings: AdversarialSettings) -> None:
        super().__init__()
        self.settings = settings
        self.normaliser = Normaliser(row_size)
        self.logits_learner_is_high = MLP(
            [row_size, *(settings.discriminator_sizes or settings.hidden_sizes), 1], activation=settings.activation
        )

    @torch.no_grad()
    def reward(self, rows: Tensor) -> Tensor:
        return softplus(-self.logits_learner_is_high(self.normaliser(rows))[:, 0])

    def loss(
        self, learner: Tensor, expert: Tensor, own_loss: DiscriminatorLoss, noise: Tensor | float = 0.0
    ) -> tuple[Tensor, float]:
        """-E_π log D - E_E log(1 - D) with its regularisers, and the accuracy, on equally many rows."""
        settings = self.settings
        inputs = (self.normaliser(torch.cat([learner, expert])) + noise).requires_grad_(settings.gradient_penalty > 0)
        logits = self.logits_learner_is_high(inputs)[:, 0]
        margins = torch.cat([logits[: len(learner)], -logits[len(learner) :]])
        loss = own_loss(logits[: len(learner)], logits[len(learner) :], 2 * softplus(-margins).mean())
        if settings.discriminator_entropy:
            loss = loss - settings.discriminator_entropy * (softplus(logits) - logits * logits.sigmoid()).mean()
        if settings.group_lasso:
            loss = loss + settings.group_lasso * self.logits_learner_is_high.linears[0].weight.norm(dim=0).sum()
        if settings.gradient_penalty:
            (slope,) = torch.autograd.grad(logits.sum(), inputs, create_graph=True)
            loss = loss + settings.gradient_penalty * slope.square().sum(1).mean()
        return loss, float((margins > 0).float().mean())

    def fit(
        self,
        optimiser: torch.optim.Optimizer,
        learner: Tensor,
        expert: Tensor,
        rng: np.random.Generator,
        own_loss: DiscriminatorLoss,
    ) -> float:
        """One pass over equally many rows of each side. Returns the accuracy."""
        settings, accuracies = self.settings, []
        order = torch.from_numpy(rng.permutation(len(learner)))
        generator = torch.Generator().manual_seed(int(rng.integers(2**62))) if settings.instance_noise else None
        for rows in order.chunk(settings.discriminator_minibatches):
            noise: Tensor | float = settings.instance_noise
            if generator:
                noise *= torch.randn(2 * len(rows), learner.shape[1], generator=generator)
            loss, accuracy = self.loss(learner[rows], expert[rows], own_loss, noise)
            descend(optimiser, loss)
            accuracies.append(accuracy)
        return float(np.mean(accuracies))
