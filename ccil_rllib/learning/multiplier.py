"""A Lagrange multiplier λ for each cost: up while the cost is over its limit, down while it is under."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ccil_rllib.settings.declared import TrustRegionSettings

_LOWEST_LOG, _HIGHEST_LOG = -4.0, 2.5
"""Beyond these λ hardly changes the policy's step, and would only take long to come back."""
_RECENT, _FORESIGHT = 0.07, 1.0


@dataclass
class ScalarAdam:
    lr: float
    mean: float = 0.0
    square: float = 0.0
    count: int = 0

    def step(self, gradient: float) -> float:
        """How far to move along `gradient`."""
        self.count += 1
        self.mean += 0.1 * (gradient - self.mean)
        self.square += 0.001 * (gradient**2 - self.square)
        mean, square = self.mean / (1 - 0.9**self.count), self.square / (1 - 0.999**self.count)
        return self.lr * mean / (math.sqrt(square) + 1e-8)


@dataclass
class AdamMultiplier:
    """The paper's: λ = softplus(p), and Adam moves p along J_k - J_E."""

    parameter: float
    adam: ScalarAdam

    @property
    def value(self) -> float:
        return max(self.parameter, 0) + math.log1p(math.exp(-abs(self.parameter)))

    @property
    def slope(self) -> float:
        """dλ / d parameter."""
        return -math.expm1(-self.value)

    def update(self, cost: float, limit: float) -> None:
        self.parameter += self.adam.step(cost - limit)


@dataclass
class PIMultiplier:
    """λ = max(0, K_P e + K_I Σe), with e the relative excess cost (after Stooke et al., 2020).

    It answers at once, and behaves alike whatever the cost's unit.
    """

    parameter: float
    """The integral term."""
    proportional_gain: float
    integral_gain: float
    error: float = 0.0
    slope = 1.0

    @property
    def value(self) -> float:
        return max(self.parameter + self.proportional_gain * self.error, 0.0)

    def update(self, cost: float, limit: float) -> None:
        self.error = min((cost / limit - 1) * np.sign(limit).item(), 1.0) if limit else float(cost > 0)
        self.parameter = max(self.parameter + self.integral_gain * self.error, 0.0)


@dataclass
class LogMultiplier:
    """log λ = K_P e + K_I Σe, with e = log(J_k / J_E) in units of `spread`, and within ±1.

    The λ that a limit needs differs a hundredfold between tasks, and so one pair of gains suits them all.
    """

    parameter: float
    """The integral term."""
    proportional_gain: float
    integral_gain: float
    spread: float
    stiffness: float = 2.0
    error: float = 0.0
    recent: float = 0.0
    """A moving average of the error."""

    @property
    def value(self) -> float:
        return math.exp(min(self.parameter + self.proportional_gain * self.error, _HIGHEST_LOG))

    @property
    def slope(self) -> float:
        return self.value

    def update(self, cost: float, limit: float) -> None:
        if cost > 0 and 0 < limit < math.inf:
            excess = math.log(cost / limit)
        elif limit < 0:
            excess = 1 - cost / limit
        else:
            excess = math.inf if cost > limit else -math.inf
        self.error = min(max(excess / self.spread, -1.0), 1.0)
        self.recent += _RECENT * (self.error - self.recent)
        self.parameter = min(max(self.parameter + self.integral_gain * self._integrand, _LOWEST_LOG), _HIGHEST_LOG)

    @property
    def _integrand(self) -> float:
        """The policy integrates too, so the error alone would wind λ up until the policy stopped moving. It is left
        out as far as it is already shrinking, and counts ever less once λ is so high that the policy follows the cost.
        From there λ also comes down the faster."""
        ahead = self.error + _FORESIGHT * (self.error - self.recent)
        if self.error < 0:
            return self.error * max(math.exp(self.parameter) / 3, 1) ** 0.5
        return min(max(ahead, 0), self.error) / max(math.exp(self.parameter) / 2.5, 1) ** self.stiffness


Multiplier = AdamMultiplier | PIMultiplier | LogMultiplier


def make_multiplier(settings: TrustRegionSettings, spread: float = 1.0) -> Multiplier:
    start = settings.lambda_init
    if settings.multiplier == "log":
        return LogMultiplier(math.log(start), settings.lambda_p, settings.lambda_i, spread, settings.lambda_stiffness)
    if settings.multiplier == "pi":
        return PIMultiplier(start, settings.lambda_p, settings.lambda_i)
    return AdamMultiplier(start + math.log(-math.expm1(-start)), ScalarAdam(settings.lambda_lr))


class Multipliers(list[Multiplier]):
    def __init__(self, settings: TrustRegionSettings, count: int) -> None:
        super().__init__(make_multiplier(settings, s) for s in np.resize(settings.cost_spreads, count).tolist())

    def get_state(self) -> list[dict[str, Any]]:
        return [asdict(multiplier) for multiplier in self]

    def set_state(self, state: list[dict[str, Any]]) -> None:
        for multiplier, stored in zip(self, state, strict=True):
            vars(multiplier).update(stored, **({"adam": ScalarAdam(**stored["adam"])} if "adam" in stored else {}))

    @property
    def values(self) -> np.ndarray:
        return np.array([multiplier.value for multiplier in self])

    @property
    def slopes(self) -> np.ndarray:
        return np.array([multiplier.slope for multiplier in self])

    def update(self, costs: np.ndarray, limits: np.ndarray) -> None:
        for multiplier, cost, limit in zip(self, costs.tolist(), limits.tolist(), strict=True):
            multiplier.update(cost, limit)

    def descend(self, gradients: np.ndarray, adams: list[ScalarAdam]) -> None:
        """A step down the gradients with respect to the parameters, each by its own optimiser."""
        for multiplier, gradient, adam in zip(self, gradients.tolist(), adams, strict=True):
            multiplier.parameter -= adam.step(gradient)
