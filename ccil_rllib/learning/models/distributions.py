"""Distributions over raw actions, one for each row of a batch."""

import math
from typing import NamedTuple

import torch
from torch import Tensor


class Gaussian(NamedTuple):
    mean: Tensor
    log_std: Tensor

    def log_densities(self, actions: Tensor) -> Tensor:
        z = (actions - self.mean) * torch.exp(-self.log_std)
        return -0.5 * z.square() - (self.log_std + 0.5 * math.log(2 * math.pi))

    def log_prob(self, actions: Tensor) -> Tensor:
        return self.log_densities(actions).sum(1)

    def entropy(self) -> Tensor:
        return (self.log_std + 0.5 * math.log(2 * math.pi * math.e)).sum()

    def kl(self, new: "Gaussian") -> Tensor:
        spread = torch.exp(2 * self.log_std) + (self.mean - new.mean).square().mean(0)
        return (new.log_std - self.log_std + 0.5 * spread * torch.exp(-2 * new.log_std) - 0.5).sum()


class Categorical(NamedTuple):
    """One choice, or several independent ones whose log-probabilities lie side by side."""

    log_probs: Tensor

    def log_prob(self, actions: Tensor) -> Tensor:
        return self.log_probs.gather(1, actions.reshape(len(actions), -1).long()).sum(1)

    def entropy(self) -> Tensor:
        return -(self.log_probs.exp() * self.log_probs).sum(1).mean()

    def kl(self, new: "Categorical") -> Tensor:
        return (self.log_probs.exp() * (self.log_probs - new.log_probs)).sum(1).mean()


class Mixed(NamedTuple):
    """Quantities and choices, all independent."""

    mean: Tensor
    log_std: Tensor
    log_probs: Tensor

    @property
    def quantities(self) -> Gaussian:
        return Gaussian(self.mean, self.log_std)

    @property
    def choices(self) -> Categorical:
        return Categorical(self.log_probs)

    def log_prob(self, actions: Tensor) -> Tensor:
        split = len(self.log_std)
        return self.quantities.log_prob(actions[:, :split]) + self.choices.log_prob(actions[:, split:])

    def entropy(self) -> Tensor:
        return self.quantities.entropy() + self.choices.entropy()

    def kl(self, new: "Mixed") -> Tensor:
        return self.quantities.kl(new.quantities) + self.choices.kl(new.choices)


Distribution = Gaussian | Categorical | Mixed
