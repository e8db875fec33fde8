"""Advantages from a learned model: Q(s, a) = r̂(s, a) + γ V(s + Δ̂(s, a)), for the reward and for each cost.

Where cost comes in rare bursts, the cost that follows an action says almost nothing about it. But what the action does
to the sensors shows at every step, and what the sensors say about the cost to come shows in every episode.
"""

import copy
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import smooth_l1_loss

from ccil_rllib.learning.models.normaliser import Normaliser
from ccil_rllib.learning.models.replay import ReplayBuffer
from ccil_rllib.learning.networks import MLP, descend
from ccil_rllib.learning.optimisers import gae
from ccil_rllib.learning.parts import averaging

_VALUE_SIZES, _EFFECT_SIZES = (64, 64), (128,)
_CAPACITY, _UPDATES, _MINIBATCH = 100_000, 24, 512
_TRUSTED_AFTER = 20_000
"""Decisions. With fewer, the model counts for that much less."""
_TRACE, _AVERAGING = 0.8, 0.8
"""λ of V's targets, and the past's weight in the V that is used."""
_GROUP_LASSO = 0.001
"""On V's inputs. With all of them it would learn the few costly episodes by rote."""
Flags = tuple[np.ndarray, np.ndarray]
"""`terminated` and `truncated`."""


class Experience(NamedTuple):
    inputs: Tensor
    actions: Tensor
    changes: Tensor
    signals: Tensor
    values: Tensor


class Lookahead(nn.Module):
    """Its inputs are normalised observations and standardised actions. A checkpoint holds none of its experience."""

    def __init__(self, observation_size: int, action_size: int, signals: int, discount: float) -> None:
        super().__init__()
        self.values: Any = nn.ModuleList(MLP([observation_size, *_VALUE_SIZES, 1], 0.1, "relu") for _ in range(signals))
        self.effect = MLP([observation_size + action_size, *_EFFECT_SIZES, observation_size + signals], 0.1, "relu")
        self.averaged_values = copy.deepcopy(self.values).requires_grad_(False)
        self.change_scale, self.signal_scale = Normaliser(observation_size), Normaliser(signals)
        self._discount, self._replay = discount, ReplayBuffer(_CAPACITY)
        self._unit = (1 - min(discount, 0.999)) ** 0.5
        """Times a sum of standardised signals to come, which is then about as large as one of them."""

    @property
    def trained(self) -> nn.Module:
        return nn.ModuleList([self.values, self.effect])

    @property
    def trust(self) -> float:
        return min(float(self.signal_scale.count) / _TRUSTED_AFTER, 1.0)

    def _value(self, inputs: Tensor) -> Tensor:
        return torch.cat([value(inputs) for value in self.averaged_values], dim=-1)

    @torch.no_grad()
    def remember(self, inputs: Tensor, actions: Tensor, following: Tensor, signals: np.ndarray, flags: Flags) -> None:
        """A batch, as (decisions, copies, ...)."""
        changes, raw = following - inputs, torch.from_numpy(signals).float()
        self.change_scale.update(changes.flatten(0, 1))
        self.signal_scale.update(raw.flatten(0, 1))
        scaled = ((raw - self.signal_scale.mean) / self.signal_scale.std).clamp(-30, 30)
        before, after = self._value(inputs).numpy(), self._value(following).numpy()
        values = before + gae.advantages(self._unit * scaled.numpy(), before, after, *flags, self._discount, _TRACE)
        rows = inputs, actions, self.change_scale(changes), scaled, torch.from_numpy(values)
        self._replay.add(Experience(*(column.flatten(0, 1) for column in rows)))

    def fit(self, optimiser: torch.optim.Optimizer, rng: np.random.Generator) -> None:
        """Changes count by absolute error, which ignores jumps such as a new goal. Signals count by their mean."""
        for _ in range(_UPDATES):
            seen = self._replay.draw(_MINIBATCH, rng)
            changes, signals = self._effects(seen.inputs, seen.actions)
            loss = smooth_l1_loss(changes, seen.changes, beta=0.1) + 0.05 * (signals - seen.signals).square().mean()
            for value, targets in zip(self.values, seen.values.T, strict=True):
                error = (value(seen.inputs)[:, 0] - targets).square().mean()
                loss = loss + error + _GROUP_LASSO * value.linears[0].weight.norm(dim=0).sum()
            descend(optimiser, loss)
        averaging.follow(self.averaged_values, self.values, 1 - _AVERAGING * self.trust)

    def _effects(self, inputs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        return self.effect(torch.cat([inputs, actions], dim=-1)).tensor_split([inputs.shape[-1]], dim=-1)

    @torch.no_grad()
    def advantages(self, inputs: Tensor, actions: Tensor, usual: Tensor) -> np.ndarray:
        """Q(s, a) - Q(s, the policy's mean action), in no particular unit. V's own errors cancel in the difference."""

        def q(taken: Tensor) -> Tensor:
            changes, signals = self._effects(inputs, taken)
            following = inputs + changes * self.change_scale.variance.sqrt() + self.change_scale.mean
            return self._unit * signals + self._discount * self._value(following)

        return (q(actions) - q(usual)).numpy()


def blend(measured: np.ndarray, modelled: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Column by column, with both at one spread, and the result at that of `measured`."""
    mixed = (1 - weights) * (measured - measured.mean(0)) / _spread(measured) + weights * modelled / _spread(modelled)
    return mixed / _spread(mixed) * measured.std(0)


def _spread(columns: np.ndarray) -> np.ndarray:
    return columns.std(0) + 1e-12
