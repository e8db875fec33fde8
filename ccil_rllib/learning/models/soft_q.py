"""The networks, replay buffer and losses of IQ-Learn (Garg et al., 2021)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from ccil_rllib.learning.models.normaliser import Normaliser
from ccil_rllib.learning.models.replay import ReplayBuffer
from ccil_rllib.learning.networks import MLP
from ccil_rllib.settings.declared import IQLearnSettings

_LOG_STD_BOUNDS = (-5.0, 2.0)


class SquashedActor(nn.Module):
    """a = tanh(μ(s) + σ(s) ε)"""

    kind = "squashed"

    def __init__(self, observation_size: int, action_size: int, hidden_sizes: Sequence[int]) -> None:
        super().__init__()
        self.normaliser = Normaliser(observation_size, finds_origin=True)
        self.network = MLP([observation_size, *hidden_sizes, 2 * action_size], 0.01, "relu")
        self.log_std = torch.tensor(_LOG_STD_BOUNDS)

    def forward(self, inputs: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """Actions and their log-probabilities."""
        mean, log_std = self.network(inputs).chunk(2, dim=1)
        log_std = log_std.clamp(*_LOG_STD_BOUNDS)
        u = mean + log_std.exp() * noise
        log_slope = 2 * (math.log(2) - u - softplus(-2 * u))  # log(1 - tanh² u)
        return u.tanh(), (-0.5 * noise.square() - log_std - 0.5 * math.log(2 * math.pi) - log_slope).sum(1)


class QNetwork(MLP):
    def __init__(self, observation_size: int, action_size: int, hidden_sizes: Sequence[int]) -> None:
        super().__init__([observation_size + action_size, *hidden_sizes, 1], activation="relu")

    def value(self, inputs: Tensor, actions: Tensor) -> Tensor:
        return self(torch.cat([inputs, actions], dim=1))[:, 0]


class Transitions(NamedTuple):
    inputs: Tensor
    actions: Tensor
    next_inputs: Tensor
    terminated: Tensor


def ending_rate(buffer: ReplayBuffer) -> float:
    """The share of its transitions that end in a terminal state."""
    return float(buffer.columns.terminated[: buffer.added].float().mean())


def _value_bound(settings: IQLearnSettings) -> float:
    """In "v0" the second term is all the learner's, and not half the expert's, which doubles r."""
    return (2 if settings.value_term == "value" else 4) * settings.chi2_alpha / (1 - settings.gamma)


def ending_value(expert_rate: float, learner_rate: float, settings: IQLearnSettings) -> float:
    """A terminal state is one that pays the optimal r = 2α (ρ_E - ρ_π) / (ρ_E + ρ_π) for ever.

    A poor learner's other steps pay about -2α, so with a value of 0 it would learn to fall at once.
    """
    balance = (expert_rate - learner_rate) / (expert_rate + learner_rate or 1)
    return balance * _value_bound(settings)


def critic_loss(q: Tensor, values: Tensor, next_values: Tensor, settings: IQLearnSettings) -> Tensor:
    """-E_expert[r] + E[V(s) - γV(s')] + E[r²] / 4α, with r = Q(s, a) - γV(s').

    With "v0" the second term is (1 - γ) E_expert[V(s)].

    The first half of the rows are the expert's. At the optimum |r| <= 2α, or 4α with "v0", so V(s') is held within
    that over 1 - γ; without that bound the critic can diverge.
    """
    bound = _value_bound(settings)
    future = settings.gamma * next_values.clamp(-bound, bound)
    rewards, expert = q - future, slice(len(q) // 2)
    second = values - future if settings.value_term == "value" else (1 - settings.gamma) * values[expert]
    return -rewards[expert].mean() + second.mean() + rewards.square().mean() / (4 * settings.chi2_alpha)
