"""The learned reward: likeness to the expert, progress in the expert's direction, and the worth of an ending."""

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.learning.by_hand import Pass
from ccil_rllib.learning.cloning import regression
from ccil_rllib.learning.models.discriminator import Discriminator, DiscriminatorLoss
from ccil_rllib.learning.models.normaliser import CLIP
from ccil_rllib.learning.networks import MLP
from ccil_rllib.learning.replay.experience import Decisions
from ccil_rllib.settings.declared import AdversarialSettings

_MINIBATCH = 256
_ABSORBED = 3.0
"""The flag of a terminal state, which must stand out from the instance noise."""
_POTENTIAL_GAIN, _POTENTIAL_LASSO = 20.0, 0.02
_POTENTIAL_RATE, _POTENTIAL_DECAY = 0.005, 0.3
_JUMP = 2.0
"""A fall in the potential of more than this many times the expert's pace is a jump, as when a new goal appears."""


def row_size(observation_size: int, action_size: int) -> int:
    """The discriminator sees (s, s' - s, a), and a flag for a terminal state."""
    return 2 * observation_size + action_size + 1


class LearnedReward:
    """Rewards are per decision, and about 1 for the expert's.

    -log D is positive, so it would pay a lander for never landing; and a fall ends the cost, so a high λ would pay a
    hopper for falling. A terminal state therefore lasts (Kostrikov et al., 2019). It keeps its observation, so the
    discriminator tells a crash from a landing.
    """

    def __init__(
        self,
        discriminator: Discriminator,
        potential: MLP,
        expert: Decisions,
        compared: np.ndarray,
        ending_share: float,
        settings: AdversarialSettings,
    ) -> None:
        """`compared` marks the observations that the reward may see. `ending_share` of the expert's episodes end in a
        terminal state. If few do, those are its failures, and a policy earns little by copying them."""
        self._discriminator, self._potential, self._settings = discriminator, potential, settings
        self._expert, self._compared = expert, compared.astype(np.float32)
        self._intended = min(2 * ending_share, 1) ** 2
        self._lasts = 1 / (1 - min(settings.gamma, 0.999) ** settings.noise_repeat)
        self._change_unit = np.maximum((expert.after - expert.before).std(0), 0.01)

    def _seen(self, observations: np.ndarray) -> np.ndarray:
        return observations.clip(-CLIP, CLIP) * self._compared

    def _rows(self, decisions: Decisions) -> Tensor:
        moving = ~decisions.terminated[:, None] * self._compared  # a log seldom has the observation after the end
        change = (decisions.after - decisions.before) / self._change_unit * moving
        columns = self._seen(decisions.before), change, decisions.actions, np.zeros((len(change), 1))
        return torch.from_numpy(np.hstack(columns, dtype=np.float32))

    def _absorbed(self, decisions: Decisions, rows: np.ndarray) -> Tensor:
        last = self._seen(decisions.before[rows])
        still = np.zeros((len(last), last.shape[1] + decisions.actions.shape[1]))
        return torch.from_numpy(np.hstack([last, still, np.full((len(last), 1), _ABSORBED)], dtype=np.float32))

    def _draw(self, decisions: Decisions, count: int, rng: np.random.Generator) -> Tensor:
        """The discriminator's rows, with terminal states as often as their lasting makes them."""
        endings, size = np.flatnonzero(decisions.terminated), len(decisions.before)
        absorbed = rng.binomial(count, len(endings) / (len(endings) + size / self._lasts))
        moves = decisions.take(rng.integers(size, size=count - absorbed))
        ends = endings[rng.integers(max(len(endings), 1), size=absorbed)]
        return torch.cat([self._rows(moves), self._absorbed(decisions, ends)])

    def fit_discriminator(
        self, optimiser: torch.optim.Optimizer, own: Decisions, rng: np.random.Generator, loss: DiscriminatorLoss
    ) -> float:
        """Returns its accuracy."""
        count = _MINIBATCH * self._settings.discriminator_minibatches
        learner, expert = self._draw(own, count, rng), self._draw(self._expert, count, rng)
        return self._discriminator.fit(optimiser, learner, expert, rng, loss)

    def _rise(self, before: np.ndarray, after: np.ndarray) -> tuple[Pass, np.ndarray]:
        forward = Pass(self._potential, self._seen(np.vstack([before, after])))
        first, second = forward.outputs.reshape(2, -1)
        return forward, _POTENTIAL_GAIN * (second - first)

    def fit_potential(self, rng: np.random.Generator) -> None:
        """φ(s) is fitted to rise by 1 over each of the expert's decisions, so it learns how near the job is to being
        done (compare Lee et al., 2021). The Geman-McClure loss lets it fall at the rare jumps."""
        expert = self._expert
        following = np.arange(len(expert.before)) + ~expert.broken  # two decisions show more than their noise

        def gradients(rows: np.ndarray) -> list[np.ndarray]:
            forward, rise = self._rise(expert.before[rows], expert.after[following[rows]])
            errors = rise / 2 - 1
            slopes = _POTENTIAL_GAIN * errors / np.square(1 + errors * errors) / len(rows)
            return forward.gradients(np.r_[-slopes, slopes][:, None], _POTENTIAL_LASSO)

        regression.fit(
            self._potential,
            gradients,
            len(following),
            self._settings.progress_updates,
            rng,
            _POTENTIAL_RATE,
            _POTENTIAL_DECAY,
        )

    def __call__(self, decisions: Decisions) -> tuple[np.ndarray, np.ndarray]:
        """Each decision's reward with all that follows a terminal state, and for how many decisions such a state goes
        on costing. It does so as far as it is unlike the expert's endings, so that failing saves nothing."""
        settings = self._settings
        progress = self._rise(decisions.before, decisions.after)[1].clip(-_JUMP, settings.most_pace)
        rewards = (self._discriminator.reward(self._rows(decisions)).numpy() + settings.progress_weight * progress) / 2
        ends = np.flatnonzero(decisions.terminated)
        likeness = self._intended * self._discriminator.reward(self._absorbed(decisions, ends)).numpy()
        lasting = likeness * (1 + settings.progress_weight) / 2 - (1 - self._intended) / 2
        rewards[ends] += (self._lasts - 1) * lasting
        unlike = np.zeros(len(rewards), np.float32)
        unlike[ends] = np.maximum(2 * np.exp(-likeness) - 1, 0)  # D is 1/2 where both sides end alike
        return rewards, unlike
