"""CCIL, Algorithm 1 of Shao et al. (2024): a Lagrangian on the expert's cost."""

from typing import Any

import numpy as np

from ccil_rllib.algorithms.adversarial import AdversarialConfig
from ccil_rllib.algorithms.trust_region import TrustRegionAlgorithm
from ccil_rllib.learning.constraint import ConstraintRule, Samples
from ccil_rllib.learning.multiplier import make_multiplier
from ccil_rllib.learning.recipes import METHODS


class LagrangianRule(ConstraintRule):
    def __init__(self, settings: Any, limit: float) -> None:
        super().__init__(settings, limit)
        self.multiplier = make_multiplier(settings)

    def advantage(self, samples: Samples, episode_cost: float) -> np.ndarray:
        """(A^r - λ A^d) / (1 + λ)"""
        lam = self.multiplier.value
        return (self.reward_advantage(samples) - lam * self.cost_advantage(samples)) / (1 + lam)

    def reward_share(self) -> float:
        return 1 / (1 + self.multiplier.value)

    def update(self, episode_cost: float, held_out: Samples) -> None:
        """λ' <- λ + α (J_k - J_E)"""
        self.multiplier.update(episode_cost, self.target)

    def metrics(self) -> dict[str, float]:
        return {"lambda": self.multiplier.value}


class CCIL(TrustRegionAlgorithm):
    """Cost-constrained imitation learning with a Lagrange multiplier."""


class CCILConfig(AdversarialConfig):
    method, algorithm, rule = METHODS["ccil"], CCIL, LagrangianRule
