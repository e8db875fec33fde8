"""The reward -log D, and what a terminal state is worth under it."""

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.learning.models.discriminator import Discriminator
from ccil_rllib.learning.parts.transitions import Transitions
from ccil_rllib.settings.declared import AdversarialSettings
from ccil_rllib.spaces.precision import find_origin


def row_size(observation_size: int, action_size: int, settings: AdversarialSettings) -> int:
    return observation_size * (1 + settings.discriminator_sees_change) + action_size + settings.absorbing_ends


class AdversarialReward:
    """-log D is positive, so it would pay a lander for never landing; and a fall ends the cost, so a high λ would pay
    a hopper for falling. With `absorbing_ends` a terminal state therefore lasts (Kostrikov et al., 2019). It keeps its
    observation, so the discriminator tells a crash from a landing.

    `ending_share` of the expert's episodes end in such a state. If few do, those are its failures. They are also easier
    to match than its other steps, so paid in full they would teach a policy to fail more often than it does.
    """

    def __init__(
        self, discriminator: Discriminator, expert: Transitions, ending_share: float, settings: AdversarialSettings
    ) -> None:
        self._discriminator, self._settings = discriminator, settings
        self._intended = min(2 * ending_share, 1) ** 2
        discount = min(settings.gamma, 0.999) ** settings.noise_repeat
        self._afterwards = discount / (1 - discount) if settings.absorbing_ends else 0.0
        """How many decisions a terminal state lasts, discounted."""
        self._origin = find_origin(expert.observations)
        self._expert = self._with_endings(expert)

    def signals(self, steps: Transitions, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each step's reward and its costs, (rows, costs), with all that follows a terminal state.

        As far as such a state is unlike the expert's, it goes on costing what an average step does.
        """
        rewards = self._discriminator.reward(self._rows(steps)).numpy()
        if self._afterwards and steps.terminated.any():
            lasting, costs = self._intended * self._discriminator.reward(self._absorbed(steps)).numpy(), costs.copy()
            unlike = np.maximum(2 * np.exp(-lasting) - 1, 0)  # D is 1/2 where both sides end alike
            rewards[steps.terminated] += self._afterwards * lasting
            costs[steps.terminated] += self._afterwards * unlike[:, None] * costs.mean(0)
        return rewards, costs

    def fit(self, optimiser: torch.optim.Optimizer, steps: Transitions, rng: np.random.Generator) -> float:
        """Returns the discriminator's accuracy."""
        return self._discriminator.fit(optimiser, self._with_endings(steps), self._expert, rng)

    def _rows(self, steps: Transitions, absorbed: bool = False) -> Tensor:
        columns = [steps.observations - self._origin]
        if self._settings.discriminator_sees_change:
            columns.append(steps.following - steps.observations)
        columns.append(steps.actions)
        if self._settings.absorbing_ends:
            columns.append(np.full((len(steps.actions), 1), absorbed))
        return torch.from_numpy(np.concatenate(columns, axis=1, dtype=np.float32))

    def _absorbed(self, steps: Transitions) -> Tensor:
        last = Transitions(*(column[steps.terminated] for column in steps))
        return self._rows(last._replace(actions=0 * last.actions), absorbed=True)

    def _with_endings(self, steps: Transitions) -> Tensor:
        return torch.cat([self._rows(steps), self._absorbed(steps).repeat(round(self._afterwards), 1)])
