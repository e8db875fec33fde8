"""Logged and played steps in one form, so that each check can treat both alike."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations


class Steps(NamedTuple):
    """Each field has a row for each step."""

    before: np.ndarray
    """The observation in which the action was taken."""
    actions: np.ndarray
    after: np.ndarray
    costs: np.ndarray
    number: np.ndarray
    """The step's number within its episode, from 0."""
    episode: np.ndarray

    @classmethod
    def logged(cls, demos: Demonstrations, chosen: np.ndarray) -> "Steps":
        """Return the `chosen` rows of a log, but for those whose next observation it lacks."""
        lacks_next = demos.at_last_steps((demos.lengths > 1) & (demos.final_observations is None))
        fields = demos.observations, demos.actions, demos.next_observations(), demos.cost_table
        return cls(*fields, demos.step_numbers, demos.episode_numbers).where(chosen & ~lacks_next)

    @classmethod
    def joined(cls, parts: Iterable["Steps"]) -> "Steps":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def changes(self) -> np.ndarray:
        return self.after - self.before

    @property
    def starts(self) -> np.ndarray:
        return self.before[self.number == 0]

    def observing(self, change: Callable[[np.ndarray], np.ndarray]) -> "Steps":
        """Return these steps with a `change` to every observation."""
        return self._replace(before=change(self.before), after=change(self.after))

    def where(self, chosen: np.ndarray) -> "Steps":
        return Steps(*(field[chosen] for field in self))

    def by_episode(self, values: np.ndarray) -> list[np.ndarray]:
        """Split values that have a row for each step."""
        return np.split(values, np.flatnonzero(np.diff(self.episode)) + 1)


def spread_over(values: np.ndarray, most: int) -> np.ndarray:
    """Return up to `most` rows, from all parts of the array."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)]


def rounding(values: np.ndarray) -> np.ndarray:
    """Return how far each column's values may be from the true ones: half the last decimal or bit that they use."""
    values = spread_over(values, 2000)
    noise = np.abs(values).max(axis=0).astype(float) * 2 * np.finfo(values.dtype).eps
    values, result = values.astype(float), noise.copy()
    for decimals in range(9, 0, -1):
        result[(np.abs(values - values.round(decimals)) <= noise).all(axis=0)] = 0.5 * 10.0**-decimals
    result[(values % 1 == 0).all(axis=0) & (np.ptp(values, axis=0) > 2)] = 0.5
    is_half_precision = (np.frexp(values)[0] * 2**11 % 1 == 0).all()
    return np.maximum(result, noise + is_half_precision * np.abs(values).max(axis=0) / 2**11)
