"""The trainable policy: a network whose outputs are a Gaussian's mean or a categorical's logits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ccil_rllib.envs.actions import Actions
from ccil_rllib.learning.networks import MLP
from ccil_rllib.learning.normaliser import Normaliser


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
    log_probs: Tensor

    def log_prob(self, actions: Tensor) -> Tensor:
        return self.log_probs.gather(1, actions[:, None])[:, 0]

    def entropy(self) -> Tensor:
        return -(self.log_probs.exp() * self.log_probs).sum(1).mean()

    def kl(self, new: "Categorical") -> Tensor:
        return (self.log_probs.exp() * (self.log_probs - new.log_probs)).sum(1).mean()


class Actor(nn.Module, ABC):
    """Methods take inputs that `normaliser` has already been applied to."""

    def __init__(self, observation_size: int, actions: Actions, hidden_sizes: Sequence[int]) -> None:
        super().__init__()
        self.normaliser = Normaliser(observation_size)
        self.network = MLP([observation_size, *hidden_sizes, actions.outputs], output_gain=0.01)

    @abstractmethod
    def cloning_loss(self, inputs: Tensor, actions: Tensor) -> Tensor:
        """The mean negative log-likelihood of demonstrated actions."""

    @abstractmethod
    def _output_metric(self, outputs: Tensor) -> Callable[[Tensor], Tensor]:
        """Multiplies a change of outputs by the distribution's Fisher information, row by row."""

    @torch.no_grad()
    def fisher_product(self, inputs: Tensor) -> Callable[[Tensor], Tensor]:
        """v -> F v, with F the Hessian of the mean KL divergence, over `parameters()` laid end to end.

        F = JᵀMJ / N, where J is the network's Jacobian and M the metric on its outputs. J v is one pass
        forward and Jᵀ u one pass back, over activations that are computed once.
        """
        layers, activations = self.network.linears, self.network.layer_inputs(inputs)
        slopes = [1 - hidden.square() for hidden in activations[1:]]
        metric = self._output_metric(layers[-1](activations[-1]))
        sizes = [parameter.numel() for parameter in self.network.parameters()]

        @torch.no_grad()
        def product(vector: Tensor) -> Tensor:
            log_std, *pieces = vector.split([len(vector) - sum(sizes), *sizes])
            change = torch.empty(0)
            for i, layer in enumerate(layers):
                direct = torch.addmm(pieces[2 * i + 1], activations[i], pieces[2 * i].view_as(layer.weight).T)
                change = direct.addmm_(change * slopes[i - 1], layer.weight.T) if i else direct
            change, result = metric(change) / len(inputs), []
            for i in reversed(range(len(layers))):
                result += [change.sum(0), (change.T @ activations[i]).view(-1)]
                if i:
                    change = (change @ layers[i].weight).mul_(slopes[i - 1])
            return torch.cat([2 * log_std, *reversed(result)])

        return product


class GaussianActor(Actor):
    kind = "gaussian"

    def __init__(self, observation_size: int, actions: Actions, hidden_sizes: Sequence[int], log_std: float) -> None:
        super().__init__(observation_size, actions, hidden_sizes)
        self.log_std = nn.Parameter(torch.full((actions.outputs,), log_std))
        self._edge = torch.where(torch.as_tensor(actions.bounded), 1 - 1e-6, math.inf)

    def forward(self, inputs: Tensor) -> Gaussian:
        return Gaussian(self.network(inputs), self.log_std.clone())

    def cloning_loss(self, inputs: Tensor, actions: Tensor) -> Tensor:
        """An action at a bound was clipped, so its likelihood is all the mass beyond the bound."""
        gaussian = self(inputs)
        beyond = actions.sign() * (gaussian.mean - actions) * torch.exp(-gaussian.log_std)
        clipped = actions.abs() >= self._edge
        return -torch.where(clipped, torch.special.log_ndtr(beyond), gaussian.log_densities(actions)).sum(1).mean()

    def _output_metric(self, outputs: Tensor) -> Callable[[Tensor], Tensor]:
        return torch.exp(-2 * self.log_std).mul


class CategoricalActor(Actor):
    kind = "categorical"

    def forward(self, inputs: Tensor) -> Categorical:
        return Categorical(self.network(inputs).log_softmax(1))

    def cloning_loss(self, inputs: Tensor, actions: Tensor) -> Tensor:
        return -self(inputs).log_prob(actions).mean()

    def _output_metric(self, outputs: Tensor) -> Callable[[Tensor], Tensor]:
        p = outputs.softmax(1)
        return lambda change: p * (change - (p * change).sum(1, keepdim=True))


def make_actor(observation_size: int, actions: Actions, hidden_sizes: Sequence[int], log_std: float = 0) -> Actor:
    if actions.discrete:
        return CategoricalActor(observation_size, actions, hidden_sizes)
    return GaussianActor(observation_size, actions, hidden_sizes, float(log_std))
