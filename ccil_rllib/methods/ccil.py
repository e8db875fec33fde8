"""CCIL, Algorithm 1 of Shao et al. (2024): a Lagrangian on the expert's cost."""

from typing import Any

import numpy as np

from ccil_rllib.learning.constraint import ConstraintRule, Samples
from ccil_rllib.learning.multiplier import Multipliers
from ccil_rllib.rllib.adversarial import AdversarialAlgorithm, AdversarialConfig
from ccil_rllib.settings.recipes import METHODS


class LagrangianRule(ConstraintRule):
    keeps_limits = True

    def __init__(self, settings: Any, limits: np.ndarray) -> None:
        super().__init__(settings, limits)
        self.multipliers = Multipliers(settings, len(limits))

    def advantage(self, samples: Samples, episode_costs: np.ndarray) -> np.ndarray:
        """(A^r - Σ λ A^d) / (1 + Σ λ), summed over the costs."""
        lam = self.multipliers.values
        return (self.reward_advantage(samples) - self.cost_advantages(samples) @ lam) / (1 + lam.sum())

    def update(self, episode_costs: np.ndarray, held_out: Samples) -> None:
        """λ' <- λ + α (J_k - J_E)"""
        self.multipliers.update(episode_costs, self.targets)

    def metrics(self) -> dict[str, Any]:
        return {"lambda": self.multipliers.values}

    def get_state(self) -> dict[str, Any]:
        return {"multipliers": self.multipliers.get_state()}

    def set_state(self, state: dict[str, Any]) -> None:
        self.multipliers.set_state(state["multipliers"])


class CCIL(AdversarialAlgorithm):
    """Cost-constrained imitation learning with a Lagrange multiplier."""


class CCILConfig(AdversarialConfig):
    method, algorithm, rule = METHODS["ccil"], CCIL, LagrangianRule
