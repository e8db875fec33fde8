"""A reward for moving the way that the expert moves, from the order of its steps alone.

A potential φ(s) is fitted to rise by 1 between observations that the expert met a few steps apart. A robust loss lets
it fall at the rare jumps, as when a goal is reached and the next one appears, so it learns how near the job is to
being done (compare Lee et al., 2021). The discriminator says little about that once a policy looks like the expert.
"""

import numpy as np
import torch
from torch import Tensor, nn

from ccil_rllib.learning import regression
from ccil_rllib.learning.models.normaliser import Normaliser
from ccil_rllib.learning.networks import MLP
from ccil_rllib.learning.parts.transitions import Transitions

DECISIONS_APART = 2
_HIDDEN_SIZES, _GAIN = (64, 64), 10.0
_DECAY, _GROUP_LASSO = 0.1, 0.02
_MOST = 2.0
"""Times the expert's pace. A larger change is a jump."""


class ProgressReward(nn.Module):
    def __init__(self, observation_size: int) -> None:
        super().__init__()
        self.normaliser = Normaliser(observation_size, finds_origin=True)
        self.potential = MLP([observation_size, *_HIDDEN_SIZES, 1], activation="relu")

    def _inputs(self, steps: Transitions) -> Tensor:
        return self.normaliser(torch.from_numpy(np.stack([steps.observations, steps.following])))

    def _rise(self, inputs: Tensor) -> Tensor:
        before, after = self.potential(inputs)[..., 0]
        return _GAIN * (after - before)

    def fit(self, expert: Transitions, updates: int, rng: np.random.Generator) -> None:
        """On transitions that span `DECISIONS_APART` decisions, with the Geman-McClure loss."""
        self.normaliser.update(torch.from_numpy(expert.observations))
        inputs = self._inputs(expert)

        def loss(rows: Tensor) -> Tensor:
            squares = (self._rise(inputs[:, rows]) - 1).square()
            return (squares / (1 + squares)).mean()

        regression.fit(self.potential, loss, inputs.shape[1], updates, rng, _DECAY, _GROUP_LASSO)

    @torch.no_grad()
    def forward(self, steps: Transitions) -> np.ndarray:
        """Of single decisions: 1 at the expert's pace, 0 for standing still, and negative for going back."""
        return (DECISIONS_APART * self._rise(self._inputs(steps))).clamp(-_MOST, _MOST).numpy()
