"""A confidence sequence for the mean of values that are never negative (Waudby-Smith and Ramdas, 2024).

To show that the mean exceeds c, bet a share λ of one's wealth on each value x, at the fair odds: the wealth is
multiplied by 1 - λ + λ x / c. If the mean is at most c, the chance that it ever grows 1/α-fold is at most α
(Ville's inequality). So the test holds for any distribution, and whenever one stops. No single λ suits all
distributions, so the starting wealth is spread over several.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # its parts load on first use, and a sweep's driver uses none

_MOST_EPISODES = 1e12


@dataclass(frozen=True)
class Bets:
    shares: np.ndarray
    """The values of λ."""
    weights: np.ndarray
    """In proportion to the starting wealth that follows each."""

    def _gains(self, values: np.ndarray, claim: float) -> np.ndarray:
        with np.errstate(divide="ignore"):  # who staked all on a zero is ruined
            return np.log(1 - self.shares + self.shares * (values / claim)[:, None]).sum(0)

    def _surplus(self, gains: np.ndarray, alpha: float) -> float:
        return float(np.logaddexp.reduce(gains + np.log(alpha * self.weights / self.weights.sum())))

    def exceeds(self, values: np.ndarray, claim: float, alpha: float) -> bool:
        if claim <= 0:
            return bool(claim < 0 or values.any())
        return self._surplus(self._gains(values, claim), alpha) >= 0

    def lower_bound(self, values: np.ndarray, alpha: float) -> float:
        """The largest claim that the mean is shown to exceed."""
        mean, least = float(values.mean()), 1e-12
        if mean == 0 or not self.exceeds(values, least * mean, alpha):
            return 0.0
        return mean * scipy.optimize.brentq(lambda x: self._surplus(self._gains(values, x * mean), alpha), least, 1)

    def needed(self, values: np.ndarray, claim: float, alpha: float) -> int | None:
        """About how many values like these would show it. None if no number would."""
        if claim <= 0:
            return 1 if self.exceeds(values, claim, alpha) else None
        rates = self._gains(values, claim) / len(values)
        if self._surplus(_MOST_EPISODES * rates, alpha) < 0:
            return None
        return int(np.ceil(scipy.optimize.brentq(lambda n: self._surplus(n * rates, alpha), 1e-9, _MOST_EPISODES)))


# A cost's distance from its bound is seldom small, so staking all is usually best. Smaller bets serve where
# episodes do reach the bound, as a crash does.
ON_HEADROOM = Bets(
    np.array([1, 0.85, 0.7, 0.55, 0.4, 0.28, 0.18, 0.1, 0.04, 0.01]), np.array([52, 9, 9, 8, 7, 6, 4, 3, 1.5, 0.5])
)
# A cost itself is often zero, and the rarer it is, the smaller the best bet.
ON_COST = Bets(0.5 ** np.arange(15), 0.75 ** np.arange(15))
