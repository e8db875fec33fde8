"""Advantages from learned models of what an action does.

Where cost comes in rare bursts, the cost that follows an action says almost nothing about it. But what the action does
to the sensors shows at every step, and what the sensors say about the cost to come shows in every episode.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.learning import exploration
from ccil_rllib.learning.cost_model import CostModel, Experience

GAMMA, VALUE_STEPS = 0.97, 30
_FEW_INPUTS, _FEWEST_INPUTS, _RELEVANT, _SPARSITY = 24, 22, 0.33, 0.03
"""Of more than a few inputs, the model reads those with the largest weights in a sparse V of the costs. The others
would let it learn the few costly episodes by rote."""
_FEWEST_ROWS, _MOST_ROWS, _MOST_VALUES = 6000, 100_000, 8_000_000
_MODELS, _GROWTH, _LONGEST_GAP, _FULL_EFFORT_STEPS = 3, 1.35, 80_000, 200_000


class Lookahead:
    """Keeps experience, fits a new model whenever there is much more, and averages the latest models.

    A checkpoint holds the models, but not the experience.
    """

    def __init__(self, hold: int) -> None:
        self._hold = hold
        self._seen: list[Experience] = []
        self._models: list[CostModel] = []
        self._steps = self._fitted_at = self._fitted_rows = 0

    @property
    def _rows(self) -> int:
        return sum(len(part.inputs) for part in self._seen)

    def add(
        self,
        inputs: Tensor,
        actions: Tensor,
        following: Tensor,
        signals: np.ndarray,
        terminated: np.ndarray,
        truncated: np.ndarray,
    ) -> None:
        """A batch, as (steps, copies, ...). The signals are the learned reward and then the costs.

        Half precision is ample for normalised inputs.
        """
        held, last = exploration.look_ahead(signals, terminated | truncated, self._hold, GAMMA)
        later, latest = exploration.look_ahead(signals, terminated | truncated, VALUE_STEPS, GAMMA)
        rows = steps, copies = np.nonzero(np.indices(terminated.shape)[0] % self._hold == 0)
        summed = exploration.look_ahead(actions.numpy(), terminated | truncated, self._hold, 1.0)[0]
        self._seen.append(
            Experience(
                inputs[rows].half(),
                torch.from_numpy(summed[rows] / (last[rows] - steps + 1)[:, None]).float(),
                (following[last[rows], copies] - inputs[rows]).half(),
                torch.from_numpy(held[rows]).float(),
                following[latest[rows], copies].half(),
                torch.from_numpy(later[rows]).float(),
                torch.from_numpy(GAMMA ** (latest[rows] - steps + 1)[:, None]).float(),
                torch.from_numpy(terminated[latest[rows], copies, None]),
            )
        )
        self._steps += terminated.size
        while self._rows > min(_MOST_ROWS, _MOST_VALUES / inputs.shape[-1]) and len(self._seen) > 1:
            del self._seen[0]

    def prepare(self, rng: np.random.Generator) -> bool:
        """Fit a model if one is due. Returns whether there is any yet."""
        due = self._steps >= min(_GROWTH * self._fitted_at, self._fitted_at + _LONGEST_GAP)
        if due and self._rows >= max(_FEWEST_ROWS, self._fitted_rows / 2):
            self._fit(rng)
        return bool(self._models)

    def advantages(self, inputs: Tensor, actions: Tensor, usual: Tensor) -> np.ndarray:
        """Q(s, a) - Q(s, the usual action), for each signal."""
        discount = GAMMA**self._hold
        each = [model(inputs, actions, discount) - model(inputs, usual, discount) for model in self._models]
        return torch.stack(each).mean(0).double().numpy()

    def recall(self, count: int, rng: np.random.Generator) -> tuple[Tensor, np.ndarray]:
        """The inputs and signals of random steps."""
        inputs, signals = (torch.cat([getattr(part, name) for part in self._seen]) for name in ("inputs", "costs"))
        rows = rng.integers(len(inputs), size=count)
        return inputs[rows].float(), signals[rows].double().numpy()

    def _fit(self, rng: np.random.Generator) -> None:
        seen = Experience(*map(torch.cat, zip(*self._seen, strict=True)))
        effort = float(np.clip(self._steps / _FULL_EFFORT_STEPS, 0.1, 1))
        columns, sizes = np.arange(seen.inputs.shape[1]), (seen.actions.shape[1], seen.costs.shape[1])
        if len(columns) > _FEW_INPUTS:
            scout = CostModel(columns, sizes[0], sizes[1] - 1, rng)
            scout.fit_value(seen._replace(later_costs=seen.later_costs[:, 1:]), 400, _SPARSITY, rng)
            weights = scout.value.linears[0].weight.detach().norm(dim=0).numpy()
            columns = np.flatnonzero(weights >= min(np.sort(weights)[-_FEWEST_INPUTS], _RELEVANT * weights.max()))
        model = CostModel(columns, *sizes, rng)
        model.fit_value(seen, round(600 * effort), 0.0, rng)
        model.fit_effect(seen, round(1200 * effort), rng)
        self._models = [*self._models, model][-_MODELS:]
        self._fitted_at, self._fitted_rows = self._steps, self._rows

    def get_state(self) -> dict[str, Any]:
        counts = [self._steps, self._fitted_at, self._fitted_rows]
        return {"counts": counts, "models": [model.get_state() for model in self._models]}

    def set_state(self, state: dict[str, Any]) -> None:
        self._steps, self._fitted_at, self._fitted_rows = state["counts"]
        self._seen, self._models = [], [CostModel.from_state(model) for model in state["models"]]
