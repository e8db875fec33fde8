"""How much a policy's episodes are like the expert's, from 0 to 1, with no reward.

Each signal is averaged over short windows, which leaves what gets done and drops the jitter and the gait. Its distance
is the 2-Wasserstein one between the two sides' windows, in standard deviations, less what held-out demonstrations show
against the rest. With D the root mean square of the largest distances, resemblance is 1 / (1 + D²), times the ratio of
the shorter mean episode to the longer.
"""

from dataclasses import asdict, dataclass

import numpy as np

from ccil_rllib import archive
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.verdict.job import Job

_FORMAT = "ccil-rllib yardstick", 3
LEVELS = (np.arange(16) + 0.5) / 16
_LARGEST = 3
_LUCK = 2
"""The largest of many distances is partly luck, so this multiple of the expected one is forgiven."""
_LONGEST_WINDOW, _WINDOWS_IN_AN_EPISODE = 25, 5
_MOST_EPISODES, _HALVINGS = 200, 20


@dataclass(frozen=True, eq=False)
class Reference:
    """The statistics of the demonstrations that episodes are compared with.

    The signals are each observation, each action, and each action times its linear prediction from the observation.
    The last tell whether a policy acts at the right moments.
    """

    names: list[str]
    observation_size: int
    origin: np.ndarray
    unit: np.ndarray
    """These two standardise the observations and actions. A unit is 0 where the expert's never varied."""
    cues: np.ndarray
    window: int
    mean_length: float
    episodes: int
    quantiles: np.ndarray
    """(levels, signals), of the expert's windows."""
    variances: np.ndarray
    """Of the expert's steps."""
    chance: np.ndarray
    """The squared distance that one episode of the expert's own would show."""
    last_observations: np.ndarray | None = None
    """(episodes, observations). Format version 1 has none."""
    job: Job | None = None
    """Format versions 1 and 2 have none."""

    @classmethod
    def of(cls, demos: Demonstrations) -> "Reference":
        demos = demos.select(np.arange(len(demos.lengths))[:: -(-len(demos.lengths) // _MOST_EPISODES)])
        size, rows = demos.observations.shape[1], np.concatenate([demos.observations, demos.actions], 1, dtype=float)
        origin, unit = rows.mean(0), np.where(np.ptp(rows, axis=0) > 0, rows.std(0), 0)
        seen, taken = np.split(_standardised(rows, origin, unit), [size], axis=1)
        cues = np.linalg.solve(seen.T @ seen + 0.01 * len(seen) * np.eye(size), seen.T @ taken)
        observed = demos.observation_names or [f"obs_{i}" for i in range(size)]
        acted = demos.action_names or [f"action_{i}" for i in range(taken.shape[1])]
        names, length = [*observed, *acted, *(f"timing of {name}" for name in acted)], float(demos.lengths.mean())
        window = int(np.clip(length / _WINDOWS_IN_AN_EPISODE, 1, _LONGEST_WINDOW))
        signals = _signals(demos, size, origin, unit, cues)
        windows = _windows(signals, demos.lengths, window)
        shown = _quantiles(windows), signals.var(0), _chance(windows), rows[demos.last_steps, :size]
        return cls(names, size, origin, unit, cues, window, length, len(windows), *shown)

    def _distances(self, episodes: Demonstrations) -> tuple[np.ndarray, np.ndarray]:
        """Give each signal's squared distance, and the episodes' quantiles."""
        signals = _signals(episodes, self.observation_size, self.origin, self.unit, self.cues)
        quantiles = _quantiles(_windows(signals, episodes.lengths, self.window))
        found = np.square(quantiles - self.quantiles).mean(0)
        expected = self.chance * (1 / self.episodes + 1 / len(episodes.lengths))
        return np.maximum(found - _LUCK * expected, 0) / ((self.variances + signals.var(0)) / 2 + 1e-12), quantiles

    def score(self, episodes: Demonstrations) -> float:
        largest = np.sort(self._distances(episodes)[0])[-_LARGEST:]
        ratio = episodes.lengths.mean() / self.mean_length
        return float(min(ratio, 1 / ratio) / (1 + largest.mean()))

    def compare(self, episodes: Demonstrations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give each signal's distance; then the expert's quantiles and the policy's, in the signals' own units."""
        squares, quantiles = self._distances(episodes)
        extra = len(self.names) - len(self.unit)
        origin, unit = np.r_[self.origin, np.zeros(extra)], np.r_[self.unit, np.ones(extra)]
        return np.sqrt(squares), origin + unit * self.quantiles, origin + unit * quantiles

    def to_bytes(self) -> bytes:
        return archive.pack(*_FORMAT, asdict(self))

    @classmethod
    def from_bytes(cls, data: bytes, name: object = "the reference statistics") -> "Reference":
        stored = archive.unpack(*_FORMAT, data, name)
        stored["job"] = stored.get("job") and Job(**stored["job"])
        return cls(**stored)


def _standardised(rows: np.ndarray, origin: np.ndarray, unit: np.ndarray) -> np.ndarray:
    return np.divide(rows - origin, unit, out=np.zeros(rows.shape), where=unit > 0)


def _signals(episodes: Demonstrations, size: int, origin: np.ndarray, unit: np.ndarray, cues: np.ndarray) -> np.ndarray:
    rows = _standardised(np.concatenate([episodes.observations[:, :size], episodes.actions], 1), origin, unit)
    return np.concatenate([rows, rows[:, size:] * (rows[:, :size] @ cues)], axis=1)


def _windows(signals: np.ndarray, lengths: np.ndarray, window: int) -> list[np.ndarray]:
    """For each episode, the means of its whole windows; or its own mean, if it is shorter than one."""
    episodes, sizes = np.split(signals, np.cumsum(lengths)[:-1]), np.minimum(lengths, window)
    return [e[: len(e) // n * n].reshape(len(e) // n, n, -1).mean(1) for e, n in zip(episodes, sizes, strict=True)]


def _quantiles(windows: list[np.ndarray]) -> np.ndarray:
    return np.quantile(np.concatenate(windows), LEVELS, axis=0)


def _chance(windows: list[np.ndarray]) -> np.ndarray:
    """From half of the episodes held out against the other half. A lone episode has nothing to hold out."""
    count, half, rng = len(windows), len(windows) // 2, np.random.default_rng(0)
    if not half:
        return np.zeros(windows[0].shape[1])
    orders = [[windows[i] for i in rng.permutation(count)] for _ in range(_HALVINGS)]
    squares = [np.square(_quantiles(order[:half]) - _quantiles(order[half:])).mean(0) for order in orders]
    return np.mean(squares, axis=0) / (1 / half + 1 / (count - half))
