"""The trainable policy: a network whose outputs are the means of quantities and the logits of choices."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ccil_rllib.learning.by_hand import Pass
from ccil_rllib.learning.models.distributions import Categorical, Distribution, Gaussian, Mixed
from ccil_rllib.learning.models.normaliser import Normaliser
from ccil_rllib.learning.networks import MLP
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations


class Actor(nn.Module, ABC):
    """Methods take inputs that `normaliser` has already been applied to."""

    offset: Tensor
    scale: Tensor
    log_std: Tensor
    """Only if it has quantities."""

    def __init__(self, network: MLP) -> None:
        super().__init__()
        self.normaliser = Normaliser(network.linears[0].in_features, finds_origin=True)
        self.network = network
        self.register_buffer("offset", torch.zeros(network.linears[-1].out_features))
        self.register_buffer("scale", torch.ones(network.linears[-1].out_features))
        self._features: Tensor | None = None
        self._mask = torch.empty(0, dtype=torch.long)

    def keep_to_mask(self, observations: Observations) -> None:
        """Forbidden choices get no probability. The network does not see an added mask, which a log may lack."""
        if observations.mask_size:
            self._features, self._mask = torch.tensor(observations.features), torch.tensor(observations.mask_columns)

    def _shown(self, inputs: Tensor) -> Tensor:
        return inputs if self._features is None else inputs * self._features

    def outputs(self, inputs: Tensor) -> Tensor:
        """The means, then the logits."""
        return self._masked(torch.addcmul(self.offset, self.scale, self.network(self._shown(inputs))), inputs)

    def by_hand(self, inputs: np.ndarray) -> Pass:
        """Its `outputs` are the network's own, in the units that `standardise_outputs` gave them."""
        seen = torch.from_numpy(inputs)
        forward = Pass(self.network, self._shown(seen).numpy())
        forward.outputs = self._masked(torch.from_numpy(forward.outputs), seen).numpy()
        return forward

    def _masked(self, outputs: Tensor, inputs: Tensor) -> Tensor:
        if not len(self._mask):
            return outputs
        between = self.normaliser(torch.full_like(inputs[:1], 0.5)) / 2  # above a normalised 0, below a normalised 1
        forbidden = nn.functional.pad((inputs < between)[:, self._mask], (outputs.shape[1] - len(self._mask), 0))
        return outputs.masked_fill(forbidden, -1e4)

    @torch.no_grad()
    def standardise_outputs(self, centre: np.ndarray, spread: np.ndarray) -> None:
        """Let the network's first outputs be in these units, so that one learning rate suits any actions.
        `outputs` stays as it is."""
        offset, scale = torch.from_numpy(centre), torch.from_numpy(spread)
        last, first = self.network.linears[-1], slice(len(scale))
        last.weight[first] *= (self.scale[first] / scale)[:, None]
        last.bias[first] = (self.offset[first] + self.scale[first] * last.bias[first] - offset) / scale
        self.offset[first], self.scale[first] = offset, scale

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
        layers, activations = self.network.linears, self.network.layer_inputs(self._shown(inputs))
        slopes = [self.network.slope(hidden) for hidden in activations[1:]]
        metric = self._output_metric(self.outputs(inputs))
        sizes = [parameter.numel() for parameter in self.network.parameters()]

        @torch.no_grad()
        def product(vector: Tensor) -> Tensor:
            log_std, *pieces = vector.split([len(vector) - sum(sizes), *sizes])
            change = torch.empty(0)
            for i, layer in enumerate(layers):
                direct = torch.addmm(pieces[2 * i + 1], activations[i], pieces[2 * i].view_as(layer.weight).T)
                change = direct.addmm_(change * slopes[i - 1], layer.weight.T) if i else direct
            change, result = self.scale * metric(self.scale * change) / len(inputs), []
            for i in reversed(range(len(layers))):
                result += [change.sum(0), (change.T @ activations[i]).view(-1)]
                if i:
                    change = (change @ layers[i].weight).mul_(slopes[i - 1])
            return torch.cat([2 * log_std, *reversed(result)])

        return product


class GaussianActor(Actor):
    kind = "gaussian"

    def __init__(self, network: MLP, actions: Actions, log_std: float) -> None:
        super().__init__(network)
        self.log_std = nn.Parameter(torch.full((len(actions.quantities),), log_std))
        self._edge = torch.where(torch.as_tensor(actions.bounded[actions.quantities]), 1 - 1e-6, math.inf)

    def forward(self, inputs: Tensor) -> Distribution:
        return Gaussian(self.outputs(inputs), self.log_std.clone())

    def cloning_loss(self, inputs: Tensor, actions: Tensor) -> Tensor:
        return self._censored_loss(self(inputs), actions)

    def _censored_loss(self, gaussian: Gaussian, actions: Tensor) -> Tensor:
        """An action at a bound was clipped, so its likelihood is all the mass beyond the bound."""
        beyond = actions.sign() * (gaussian.mean - actions) * torch.exp(-gaussian.log_std)
        clipped = actions.abs() >= self._edge
        return -torch.where(clipped, torch.special.log_ndtr(beyond), gaussian.log_densities(actions)).sum(1).mean()

    def _output_metric(self, outputs: Tensor) -> Callable[[Tensor], Tensor]:
        return torch.exp(-2 * self.log_std).mul


class CategoricalActor(Actor):
    kind = "categorical"

    def forward(self, inputs: Tensor) -> Categorical:
        return Categorical(self.outputs(inputs).log_softmax(1))

    def cloning_loss(self, inputs: Tensor, actions: Tensor) -> Tensor:
        return -self(inputs).log_prob(actions).mean()

    def _output_metric(self, outputs: Tensor) -> Callable[[Tensor], Tensor]:
        p = outputs.softmax(1)
        return lambda change: p * (change - (p * change).sum(1, keepdim=True))


class MixedActor(GaussianActor):
    """Several choices, and any number of quantities."""

    kind = "mixed"

    def __init__(self, network: MLP, actions: Actions, log_std: float) -> None:
        super().__init__(network, actions, log_std)
        self._sizes = [len(actions.quantities), int(actions.counts.sum())]
        self._table = torch.tensor(actions.logit_table)
        self._choice_of_logit = torch.repeat_interleave(torch.tensor(actions.counts))

    def _sum_within_choices(self, values: Tensor) -> Tensor:
        """In place of each logit's value, the sum over its choice."""
        sums = values.new_zeros(len(values), len(self._table)).index_add(1, self._choice_of_logit, values)
        return sums[:, self._choice_of_logit]

    def _log_softmax(self, logits: Tensor) -> Tensor:
        shifted = logits - logits.detach()[:, self._table].amax(2)[:, self._choice_of_logit]
        return shifted - self._sum_within_choices(shifted.exp()).log()

    def forward(self, inputs: Tensor) -> Mixed:
        mean, logits = self.outputs(inputs).split(self._sizes, dim=1)
        return Mixed(mean, self.log_std.clone(), self._log_softmax(logits))

    def cloning_loss(self, inputs: Tensor, actions: Tensor) -> Tensor:
        mixed, split = self(inputs), self._sizes[0]
        choosing = -mixed.choices.log_prob(actions[:, split:]).mean()
        return self._censored_loss(mixed.quantities, actions[:, :split]) + choosing

    def _output_metric(self, outputs: Tensor) -> Callable[[Tensor], Tensor]:
        precision, p = torch.exp(-2 * self.log_std), self._log_softmax(outputs[:, self._sizes[0] :]).exp()

        def metric(change: Tensor) -> Tensor:
            means, logits = change.split(self._sizes, dim=1)
            return torch.cat([precision * means, p * (logits - self._sum_within_choices(p * logits))], dim=1)

        return metric


def make_actor(
    observations: Observations,
    actions: Actions,
    hidden_sizes: Sequence[int],
    log_std: float = 0,
    activation: str = "tanh",
) -> Actor:
    network = MLP([observations.shape[0], *hidden_sizes, actions.outputs], 0.01, activation)
    actor: Actor
    if actions.kind == "categorical":
        actor = CategoricalActor(network)
    else:
        actor = (GaussianActor if actions.kind == "gaussian" else MixedActor)(network, actions, float(log_std))
    actor.keep_to_mask(observations)
    return actor
