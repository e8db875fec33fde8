"""A policy's network in NumPy: from flat observations to actions in the network's units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from gymnasium.spaces import Box

from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations

FORBIDDEN_LOGIT = -1e9


def draw_noise(actions: Actions, rng: np.random.Generator, *shape: int) -> np.ndarray:
    """The randomness that `raw_actions` turns into samples: normal for each mean, and Gumbel for each logit."""
    size, means = (*shape, actions.outputs), len(actions.quantities)
    if actions.kind == "gaussian":
        return rng.standard_normal(size, np.float32)
    noise = rng.gumbel(size=size)
    if means:
        noise[..., :means] = rng.standard_normal((*shape, means))
    return noise


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    kind: Literal["gaussian", "squashed", "categorical", "mixed"]
    """What it gives: a mean; a mean and a log deviation, to be passed through tanh; logits; or means and logits."""
    observation_mean: np.ndarray
    observation_std: np.ndarray
    observation_clip: float
    weights: list[np.ndarray]
    """Each (inputs, outputs)."""
    biases: list[np.ndarray]
    activation: Literal["tanh", "relu"]
    log_std: np.ndarray
    """A gaussian's log deviations, or the bounds on a squashed policy's."""
    actions: Actions
    observation_origin: np.ndarray | None = None
    """Subtracted in float64 before anything else, where float32 would lose a column's signal."""
    observation_space: Observations | None = None
    """Without one, observations are flat."""

    @property
    def observation_size(self) -> int:
        """Of a flat row, with an action mask, the budgets left and the memory."""
        return len(self.observation_mean)

    @cached_property
    def observations(self) -> Observations:
        return self.observation_space or Observations(Box(-np.inf, np.inf, (self.observation_size,), np.float64))

    @property
    def episode_limits(self) -> dict[str, float]:
        """The costs whose budget left is an input, each with the budget that an episode starts with."""
        return self.observations.episode_limits

    @property
    def state_size(self) -> int:
        """0 without memory."""
        return self.observations.memory.state_size if self.observations.memory else 0

    def noise(self, rng: np.random.Generator, *shape: int) -> np.ndarray:
        return draw_noise(self.actions, rng, *shape)

    def raw_actions(self, observations: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
        """In the network's units and not yet clipped. Without noise, the most likely action."""
        return self.raw_from_outputs(self.outputs(observations), noise)

    def outputs(self, observations: np.ndarray) -> np.ndarray:
        """The last layer's, with the logits of forbidden choices masked."""
        x = observations if self.observation_origin is None else observations - self.observation_origin
        x = (x.astype(np.float32, copy=False) - self.observation_mean) / self.observation_std
        x = np.minimum(np.maximum(x, -self.observation_clip), self.observation_clip)
        if self.observations.added_mask:
            x = x * self.observations.features
        for weight, bias in zip(self.weights[:-1], self.biases, strict=False):
            x = x @ weight + bias
            x = np.tanh(x) if self.activation == "tanh" else np.maximum(x, 0)
        x = x @ self.weights[-1] + self.biases[-1]
        if len(columns := self.observations.mask_columns):
            x[:, -len(columns) :][observations[:, columns] < 0.5] = FORBIDDEN_LOGIT
        return x

    def raw_from_outputs(self, x: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
        if self.kind == "gaussian":
            return x if noise is None else x + np.exp(self.log_std) * noise
        if self.kind == "squashed":
            mean, log_std = np.split(x, 2, axis=1)
            return np.tanh(mean if noise is None else mean + np.exp(log_std.clip(*self.log_std)) * noise)
        if self.kind == "categorical":
            return (x if noise is None else x + noise).argmax(1)
        means, table = len(self.log_std), self.actions.logit_table
        x = x if noise is None else x + self.noise_scale * noise
        return np.concatenate([x[:, :means], table[:, 0] + x[:, means + table].argmax(2)], axis=1, dtype=np.float32)

    @cached_property
    def noise_scale(self) -> np.ndarray:
        """For each output: a mean's deviation, or 1 for a logit."""
        return np.r_[np.exp(self.log_std), np.ones(self.actions.outputs - len(self.log_std))]
