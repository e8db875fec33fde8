"""Q(s, a) = d̂(s, a) + γ^k V(s + Δ̂(s, a)): the costs to come, if an action is held for k steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import smooth_l1_loss

from ccil_rllib.learning import regression
from ccil_rllib.learning.networks import MLP
from ccil_rllib.learning.normaliser import Normaliser


class Experience(NamedTuple):
    """One row for each hold, with its mean action. The `later` ones look further ahead, and train V."""

    inputs: Tensor
    actions: Tensor
    changes: Tensor
    costs: Tensor
    later_inputs: Tensor
    later_costs: Tensor
    later_discounts: Tensor
    later_terminated: Tensor


class CostModel(nn.Module):
    def __init__(self, columns: np.ndarray, action_size: int, costs: int, rng: np.random.Generator) -> None:
        super().__init__()
        self.columns, size = torch.as_tensor(columns), len(columns)
        self.value = regression.new_network([size, 64, 64, costs], "relu", rng)
        self.effect = regression.new_network([size + action_size, 64, 64, size + costs], "relu", rng)
        self.value_scale, self.action_scale, self.effect_scale = map(Normaliser, (costs, action_size, size + costs))

    def get_state(self) -> dict[str, Any]:
        sizes = {"action_size": len(self.action_scale.mean), "costs": len(self.value_scale.mean)}
        weights = {name: values.numpy() for name, values in self.state_dict().items()}
        return {"columns": self.columns.numpy(), **sizes, "weights": weights}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "CostModel":
        model = cls(state["columns"], state["action_size"], state["costs"], np.random.default_rng(0))
        model.load_state_dict({name: torch.tensor(values) for name, values in state["weights"].items()})
        return model

    def _value(self, inputs: Tensor) -> Tensor:
        return _unscaled(self.value(inputs), self.value_scale)

    @torch.no_grad()
    def forward(self, inputs: Tensor, actions: Tensor, discount: float) -> Tensor:
        inputs = inputs[:, self.columns]
        effects = _unscaled(self.effect(torch.cat([inputs, self.action_scale(actions)], 1)), self.effect_scale)
        return effects[:, len(self.columns) :] + discount * self._value(inputs + effects[:, : len(self.columns)])

    def fit_value(self, seen: Experience, updates: int, sparsity: float, rng: np.random.Generator) -> None:
        """A terminal state counts as an average one, so that falling over saves nothing."""
        inputs, later = (part[:, self.columns].float() for part in (seen.inputs, seen.later_inputs))
        average = seen.later_costs.mean(0) / (1 - seen.later_discounts.mean())
        values = average.expand(len(inputs), -1)
        for _ in range(2):
            values = torch.where(seen.later_terminated, average, values)
            targets = seen.later_costs + seen.later_discounts * values
            if not self.value_scale.count:
                self.value_scale.update(targets)
            loss = _squared_error(self.value, inputs, (targets - self.value_scale.mean) / self.value_scale.std)
            regression.fit(self.value, loss, len(inputs), updates // 2, rng, 0.4, sparsity, 512)
            with torch.no_grad():
                values = self._value(later)

    def fit_effect(self, seen: Experience, updates: int, rng: np.random.Generator) -> None:
        """Changes count by absolute error, which ignores jumps such as a new goal. Costs count by their mean."""
        size, targets = len(self.columns), torch.cat([seen.changes[:, self.columns].float(), seen.costs], 1)
        self.effect_scale.update(targets)
        self.action_scale.update(seen.actions)
        inputs = torch.cat([seen.inputs[:, self.columns].float(), self.action_scale(seen.actions)], 1)
        targets = (targets - self.effect_scale.mean) / self.effect_scale.std

        def loss(rows: Tensor) -> Tensor:
            found, wanted = self.effect(inputs[rows]), targets[rows]
            changes = smooth_l1_loss(found[:, :size], wanted[:, :size], beta=0.1)
            return changes + 0.2 * (found[:, size:] - wanted[:, size:]).square().mean()

        regression.fit(self.effect, loss, len(inputs), updates, rng, 0.2, minibatch_size=512)


def _unscaled(values: Tensor, scale: Normaliser) -> Tensor:
    return values * scale.variance.sqrt() + scale.mean


def _squared_error(network: MLP, inputs: Tensor, targets: Tensor) -> Callable[[Tensor], Tensor]:
    return lambda rows: (network(inputs[rows]) - targets[rows]).square().mean()
