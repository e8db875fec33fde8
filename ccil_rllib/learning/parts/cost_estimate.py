"""What the policy would cost as it is deployed, from what it costs while it explores.

Training shows the exploring policy's cost in every batch, and validation the deployed one's now and then, with much
noise if costs are rare. Their ratio moves slowly, so a Kalman filter follows that.
"""

from dataclasses import dataclass

import numpy as np

_FIRST_DOUBT, _DRIFT = 0.3, 0.05
"""Standard deviations: of the ratio around 1 before it is measured, and of its change between two validations."""
_CUSHION = 0.1
"""This share of the limit is added to both costs, so that the ratio is defined where they are 0."""


@dataclass
class CostEstimate:
    """Each array has one value for each cost."""

    cushion: np.ndarray
    ratio: np.ndarray
    variance: np.ndarray
    """Of `ratio`."""
    episode_variance: np.ndarray
    """Pooled over validations. By its own, one that happened to meet no costly episode would count for most."""
    count: int = 0
    measured_at: np.ndarray | float = 0.0
    """The exploring policy's cost at the last validation."""

    @classmethod
    def of(cls, limits: np.ndarray) -> "CostEstimate":
        cushion, ones = np.where(np.isfinite(limits) & (limits > 0), _CUSHION * limits, 1e-12), np.ones(len(limits))
        return cls(cushion, ones, _FIRST_DOUBT**2 * ones, 0 * ones)

    def observe(self, exploring: np.ndarray, episode_costs: np.ndarray) -> None:
        """`episode_costs` is (episodes, costs), of the deployed policy."""
        self.count += 1
        self.episode_variance += max(1 / self.count, 0.5) * (episode_costs.var(0, ddof=1) - self.episode_variance)
        base = self._base(exploring)
        noise, doubt = self.episode_variance / len(episode_costs) / base**2, self.variance + _DRIFT**2
        gain = doubt / (doubt + noise)
        self.ratio = self.ratio + gain * (1 + (episode_costs.mean(0) - exploring) / base - self.ratio)
        self.variance, self.measured_at = gain * noise, exploring.copy()

    def deployed(self, exploring: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimate and its standard error. Until the first validation they are `exploring` and 0.

        Where deploying adds cost, it is taken to add as much as it did at the last validation. A ratio would magnify
        each batch's noise, and raise λ against a cost that is not there.
        """
        base = self._base(np.where(self.ratio > 1, self.measured_at, exploring))
        return exploring + (self.ratio - 1) * base, np.sqrt(self.variance) * base * (self.count > 0)

    def _base(self, exploring: np.ndarray) -> np.ndarray:
        return np.abs(exploring) + self.cushion
