"""MALM, Algorithm 2 of Shao et al. (2024): CCIL, then a meta-gradient step on λ with held-out data."""

from typing import Any

import numpy as np

from ccil_rllib.algorithms.adversarial import AdversarialConfig
from ccil_rllib.algorithms.ccil import LagrangianRule
from ccil_rllib.algorithms.trust_region import TrustRegionAlgorithm
from ccil_rllib.learning.constraint import Samples
from ccil_rllib.learning.multiplier import ScalarAdam
from ccil_rllib.learning.recipes import METHODS
from ccil_rllib.learning.split import split_rows


class MetaGradientRule(LagrangianRule):
    def __init__(self, settings: Any, limit: float) -> None:
        super().__init__(settings, limit)
        self.meta_adam = ScalarAdam(settings.meta_lr)

    def split(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """K_tr and K_va."""
        return split_rows(count, self.settings.validation_fraction, rng)

    def outer_gradient(self, held_out: Samples) -> float:
        """Of mean((A^r - λ d)²), with respect to the multiplier's parameter."""
        residuals = held_out.reward_advantages - self.multiplier.value * held_out.costs
        return float(-2 * (residuals * held_out.costs).mean()) * self.multiplier.slope

    def update(self, episode_cost: float, held_out: Samples) -> None:
        """Inner: λ' <- λ + α (J_k - J_E). Outer: λ'' <- λ' - ∇ mean((A^r - λ' d)²)."""
        super().update(episode_cost, held_out)
        self.multiplier.parameter -= self.meta_adam.step(self.outer_gradient(held_out))


class MALM(TrustRegionAlgorithm):
    """Meta-gradients for Lagrange multipliers."""


class MALMConfig(AdversarialConfig):
    method, algorithm, rule = METHODS["malm"], MALM, MetaGradientRule
