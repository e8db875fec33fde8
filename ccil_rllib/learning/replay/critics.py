"""Q(s, a) of the reward and of each cost, and its slope in the action."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from ccil_rllib.learning.by_hand import Pass
from ccil_rllib.learning.networks import MLP
from ccil_rllib.learning.optimisers import gae
from ccil_rllib.learning.replay.experience import RUN, Decisions


class QCritic(MLP):
    """One network for all signals. Arrays are float32.

    Quantities are inputs, as departures from the policy's own. Otherwise they would be nearly a function of the state,
    and their slopes would take on the state's effects.
    Each value of a choice has an output of its own, and those of an action's choices add up.
    """

    def __init__(
        self, states: int, quantities: int, logits: int, signals: int, hidden_sizes: Sequence[int], lasso: float
    ) -> None:
        super().__init__([states + quantities, *hidden_sizes, signals * (1 + logits)], 0.1, "relu")
        self._states, self._quantities, self._shape = states, quantities, (signals, 1 + logits)
        self._lasso = np.where(np.arange(states + quantities) < states, lasso, 0).astype(np.float32)
        self.signed = np.arange(signals) == 0
        """The signals that can be negative. The others pass through a softplus, and so are fitted in relative terms,
        which suits a cost that is nearly always zero."""

    def _pass(self, states: np.ndarray, actions: np.ndarray) -> tuple[Pass, np.ndarray, np.ndarray]:
        """With the weight that each of a signal's outputs has, (rows, 1, outputs), and the sums, (rows, signals)."""
        forward = Pass(self, np.hstack([states, actions[:, : self._quantities]]), normalised=True)
        weights = np.hstack([np.ones((len(states), 1), np.float32), actions[:, self._quantities :]])[:, None]
        return forward, weights, (forward.outputs.reshape(-1, *self._shape) * weights).sum(2)

    def _linked(self, scores: np.ndarray) -> np.ndarray:
        return np.where(self.signed, scores, np.logaddexp(np.float32(0), scores - 2))

    def values(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """(rows, signals)"""
        return self._linked(self._pass(states, actions)[2])

    def slopes(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """(rows, outputs, signals): ∂Q / ∂a."""
        forward, weights, scores = self._pass(states, actions)
        slopes = np.zeros((*actions.shape, self._shape[0]), np.float32)
        slopes[:, self._quantities :] = forward.outputs.reshape(-1, *self._shape)[..., 1:].swapaxes(1, 2)
        if self._quantities:
            for signal, only in enumerate(np.eye(self._shape[0], dtype=np.float32)):
                found = forward.input_gradient((only[:, None] * weights).reshape(len(states), -1))
                slopes[:, : self._quantities, signal] = found[:, self._states :]
        return slopes * np.where(self.signed, 1, expit(scores - 2))[:, None]

    def gradients(self, states: np.ndarray, actions: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
        """The gradient of the sums is the error itself. That is the squared error's for a signed signal, and nearly
        Poisson regression's for a small cost."""
        forward, weights, scores = self._pass(states, actions)
        errors = (self._linked(scores) - targets)[..., None] * weights / len(states)
        return forward.gradients(errors.reshape(len(states), -1), self._lasso)


def returns(signals: np.ndarray, following: np.ndarray, drawn: Decisions, gammas: np.ndarray, lam: float) -> np.ndarray:
    """The λ-returns (Peng and Williams, 1996) along runs of decisions. `following` are the values of the next states.
    These two and the result are (rows, signals)."""
    # With the previous row's next value as each row's own, a value plus its advantage is the λ-return.
    values = np.roll(following, 1, axis=0)
    columns = signals, values, following, drawn.terminated, drawn.broken
    by_time: Any = [each.reshape(-1, RUN, *each.shape[1:]).swapaxes(0, 1) for each in columns]
    advantages = gae.advantages(*by_time, gamma=gammas, lam=lam)  # type: ignore[misc]
    return (advantages.swapaxes(0, 1).reshape(values.shape) + values).astype(np.float32)
