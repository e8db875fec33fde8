"""Actions as the `fast` recipe's networks see them, and the loss that fits an actor to some."""

from itertools import pairwise

import numpy as np
from scipy.special import softmax

from ccil_rllib.spaces.actions import Actions

_SMOOTHING = 0.02
"""The share of each choice that is spread over all its values, so that a clone of a certain expert still explores."""
_FORBIDDEN = -1e3
"""An actor gives a masked choice a logit under this."""
_OF_THE_MEAN, _FAINT, _UNVARIED = 0.15, 1e-3, 0.1
"""A quantity's unit is at least the first share of its mean's distance from zero, so that a steady expert is explored
too. One whose spread in [-1, 1] is under the second has at least the third."""


class ActionUnits:
    """An action is its quantities in spreads of the expert's, and then each choice as probabilities.

    An actor's outputs are in the same order, with logits for the choices. All arrays are float32, (rows, outputs).
    """

    def __init__(self, actions: Actions, demonstrated: np.ndarray, softness: float) -> None:
        """`demonstrated` are the expert's raw actions. A `softness` from 0 to 1 turns the loss from one that follows
        thresholds and bounds into the plain squared error, which takes the mean of an expert's ways."""
        self.least_knee, self._softness = 0.05 * 20**softness, np.float32(softness)
        self.actions, self.count = actions, len(actions.quantities)
        quantities = actions.features(demonstrated)[:, : self.count]
        zero = actions.features(actions.from_env(np.clip(0, actions.low, actions.high)))[0, : self.count]
        self.centre, spread = quantities.mean(0), quantities.std(0)
        self.spread = np.maximum(
            np.where(spread < _FAINT, _UNVARIED, spread), _OF_THE_MEAN * np.abs(self.centre - zero)
        )
        self.raw_bounds = actions.from_env(np.array([actions.low, actions.high])).reshape(2, -1)[:, : self.count]
        self.low, self.high = (self.raw_bounds.astype(np.float32) - self.centre) / self.spread
        self._choices = [slice(*ends) for ends in pairwise(self.count + np.r_[0, actions.counts.cumsum()])]

    def of(self, raw_actions: np.ndarray) -> np.ndarray:
        features = self.actions.features(raw_actions)
        features[:, : self.count] = (features[:, : self.count] - self.centre) / self.spread
        return features

    def to_env(self, actions: np.ndarray) -> np.ndarray:
        """The opposite of `of`, and on to the environment's units."""
        chosen = [choice.start - self.count + actions[:, choice].argmax(1) for choice in self._choices]
        return self.actions.to_env(np.column_stack([self.centre + self.spread * actions[:, : self.count], *chosen]))

    def clipped(self, outputs: np.ndarray) -> np.ndarray:
        return np.hstack([outputs[:, : self.count].clip(self.low, self.high), outputs[:, self.count :]])

    def applied(self, outputs: np.ndarray, sharpness: float = 1.0) -> np.ndarray:
        """The actions that outputs stand for, with each choice's probabilities."""
        actions = self.clipped(outputs)
        for choice in self._choices:
            actions[:, choice] = softmax(sharpness * outputs[:, choice], axis=1)
        return actions

    def likeliest(self, outputs: np.ndarray) -> np.ndarray:
        return self.applied(outputs, 1e6)

    def centred(self, slopes: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """In place, since only the differences among a choice's allowed values mean anything. `slopes` have one more
        axis, for the signals."""
        for choice in self._choices:
            allowed = outputs[:, choice, None] > _FORBIDDEN
            slopes[:, choice] = allowed * (slopes[:, choice] - slopes[:, choice].mean(1, keepdims=True, where=allowed))
        return slopes

    def errors(self, outputs: np.ndarray, wanted: np.ndarray, knee: np.ndarray | float) -> np.ndarray:
        """The gradient of a loss: for a quantity, the squared error up to `knee` and the absolute error beyond it, and
        for a choice the cross-entropy. Where the wanted action is on a bound, going beyond it counts by `softness`."""
        errors = outputs - wanted
        off, aim = errors[:, : self.count], wanted[:, : self.count]
        inside = np.where(off > 0, aim < self.high - 1e-5, aim > self.low + 1e-5)
        off *= np.maximum(inside, self._softness) / np.hypot(off, np.float32(knee))
        for choice in self._choices:
            found = softmax(outputs[:, choice], axis=1)
            allowed = outputs[:, choice] > _FORBIDDEN
            even = allowed / allowed.sum(1, keepdims=True)
            errors[:, choice] = allowed * (found - (1 - _SMOOTHING) * wanted[:, choice] - _SMOOTHING * even)
        return errors

    def distances(self, outputs: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The absolute errors of the actions."""
        return np.abs(self.applied(outputs) - wanted)

    def kl(self, old: np.ndarray, new: np.ndarray, noise: float) -> float:
        """The mean divergence between two sets of outputs, with a deviation of `noise` on each quantity."""
        old, new = self.applied(old), self.applied(new)
        quantities = np.square((old - new)[:, : self.count] / noise).sum() / 2
        p, q = old[:, self.count :], new[:, self.count :]
        return float(quantities + (p * np.log((p + 1e-12) / (q + 1e-12))).sum()) / len(old)
