"""The part of a log that is compared with play, in a form that is quick to read in other ways."""

from dataclasses import dataclass, replace

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.problem.checks.played import OPENING, Episode, spread_over, steps_of

_EPISODES, _ROWS = 100, 5000


def rounding(values: np.ndarray) -> np.ndarray:
    """For each column, how far its values may be from the true ones: half the last decimal or bit that they use."""
    values = values[spread_over(len(values), _ROWS)]
    noise = np.abs(values).max(axis=0) * 2 * np.finfo(values.dtype).eps
    values, result = values.astype(np.float64), noise.astype(np.float64)
    for decimals in range(9, 0, -1):
        rounded = (np.abs(values - values.round(decimals)) <= noise).all(axis=0)
        result[rounded] = np.maximum(0.5 * 10.0**-decimals, noise[rounded])
    result[(values % 1 == 0).all(axis=0) & (np.ptp(values, axis=0) > 2)] = 0.5
    with np.errstate(over="ignore"):
        halves = values.astype(np.float16)
    if (halves == values).all() and (values * 8 % 1).any():  # saved in half precision, and not just round numbers
        result = np.maximum(result, np.spacing(np.abs(halves).max(axis=0)) / 2)
    return result


@dataclass(frozen=True)
class Sample:
    observations: np.ndarray
    """(episodes, steps, columns): each episode's opening, and NaN after its end."""
    actions: np.ndarray
    extremes: np.ndarray
    """(2, columns): between these lie nine in ten of all the observations."""
    spread: np.ndarray
    rounding: np.ndarray
    late: bool = False
    """Each episode's true first observation is missing."""

    @classmethod
    def of_log(cls, demos: Demonstrations) -> "Sample":
        openings = [steps_of(demos, episode, OPENING + 1) for episode in spread_over(len(demos.lengths), _EPISODES)]
        rows = demos.observations[spread_over(len(demos.actions), _ROWS)].astype(np.float64)
        return cls(
            _padded([demos.observations[steps] for steps in openings]),
            _padded([demos.actions[steps] for steps in openings]),
            np.quantile(rows, [0.05, 0.95], axis=0),
            rows.std(axis=0),
            rounding(demos.observations),
        )

    @classmethod
    def of_play(cls, openings: list[Episode]) -> "Sample":
        rows = np.concatenate([episode.observations for episode in openings])
        return cls(
            _padded([episode.observations for episode in openings]),
            _padded([episode.actions for episode in openings]),
            np.quantile(rows, [0.05, 0.95], axis=0),
            rows.std(axis=0),
            np.zeros(rows.shape[1]),
        )

    @property
    def starts(self) -> np.ndarray:
        return self.observations[:, 0]

    @property
    def distinct(self) -> int:
        return len({episode.tobytes() for episode in self.observations})

    @property
    def transition_mask(self) -> np.ndarray:
        return ~np.isnan(self.observations[:, 1:, 0])

    def transitions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Observations, the actions taken in them, and how the observations then changed."""
        whole = self.transition_mask
        before = self.observations[:, :-1][whole]
        return before, self.actions[:, :-1][whole], self.observations[:, 1:][whole] - before

    def paces(self) -> np.ndarray:
        """How far each column moves in a step at first, for each episode that lasts long enough."""
        paces = np.abs(np.diff(self.observations[:, :5], axis=1)).mean(axis=1)
        return paces[~np.isnan(paces[:, 0])]

    def reordered(self, order: np.ndarray) -> "Sample":
        fields = "observations", "extremes", "spread", "rounding"
        return replace(self, **{field: getattr(self, field)[..., order] for field in fields})

    def converted(self, scale: np.ndarray, offset: np.ndarray) -> "Sample":
        """Supposing that each logged value is `scale` times the environment's, plus `offset`."""
        return replace(
            self,
            observations=(self.observations - offset) / scale,
            extremes=np.sort((self.extremes - offset) / scale, axis=0),
            spread=self.spread / np.abs(scale),
            rounding=self.rounding / np.abs(scale),
        )


def _padded(episodes: list[np.ndarray]) -> np.ndarray:
    result = np.full((len(episodes), OPENING + 1, episodes[0].shape[1]), np.nan)
    for row, values in zip(result, episodes, strict=True):
        row[: len(values)] = values
    return result
