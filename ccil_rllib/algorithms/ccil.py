"""CCIL, Algorithm 1 of Shao et al. (2024): a Lagrangian on the expert's cost."""

from typing import Any

import numpy as np

from ccil_rllib.algorithms.adversarial import AdversarialConfig
from ccil_rllib.algorithms.examined import ExaminedAlgorithm
from ccil_rllib.learning.constraint import ConstraintRule, Samples
from ccil_rllib.learning.multiplier import Multipliers, PIMultiplier
from ccil_rllib.learning.recipes import METHODS


class LagrangianRule(ConstraintRule):
    keeps_limits = True

    def __init__(self, settings: Any, limits: np.ndarray) -> None:
        super().__init__(settings, limits)
        self.multipliers = Multipliers(settings, len(limits))

    def advantage(self, samples: Samples, episode_costs: np.ndarray) -> np.ndarray:
        """(A^r - Σ λ A^d) / (1 + Σ λ), summed over the costs."""
        lam = self.multipliers.values
        return (self.reward_advantage(samples) - self.cost_advantages(samples) @ lam) / (1 + lam.sum())

    def reward_share(self) -> float:
        return 1 / (1 + self.multipliers.values.sum())

    def update(self, episode_costs: np.ndarray, held_out: Samples) -> None:
        """λ' <- λ + α (J_k - J_E)"""
        self.multipliers.update(episode_costs, self.targets)

    def quicken(self, factor: float) -> None:
        for multiplier in self.multipliers:
            if isinstance(multiplier, PIMultiplier):
                multiplier.integral_gain *= factor

    def metrics(self) -> dict[str, Any]:
        return {"lambda": self.multipliers.values}


class CCIL(ExaminedAlgorithm):
    """Cost-constrained imitation learning with a Lagrange multiplier."""


class CCILConfig(AdversarialConfig):
    method, algorithm, rule = METHODS["ccil"], CCIL, LagrangianRule
