"""MALM, Algorithm 2 of Shao et al. (2024): CCIL, then a meta-gradient step on λ with held-out data."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ccil_rllib.learning.constraint import Samples
from ccil_rllib.learning.multiplier import ScalarAdam
from ccil_rllib.learning.split import split_rows
from ccil_rllib.methods.ccil import LagrangianRule
from ccil_rllib.rllib.adversarial import AdversarialAlgorithm, AdversarialConfig
from ccil_rllib.settings.recipes import METHODS


class MetaGradientRule(LagrangianRule):
    def __init__(self, settings: Any, limits: np.ndarray) -> None:
        super().__init__(settings, limits)
        self.meta_adams = [ScalarAdam(settings.meta_lr) for _ in limits]

    def split(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """K_tr and K_va."""
        return split_rows(count, self.settings.validation_fraction, rng)

    def outer_gradients(self, held_out: Samples) -> np.ndarray:
        """Of mean((A^r - Σ λ d)²), with respect to each multiplier's parameter."""
        d, lam = held_out.costs / self.cost_units(held_out), self.multipliers.values
        return -2 * ((held_out.reward_advantages - d @ lam)[:, None] * d).mean(0) * self.multipliers.slopes

    def update(self, episode_costs: np.ndarray, held_out: Samples) -> None:
        """Inner: λ' <- λ + α (J_k - J_E). Outer: λ'' <- λ' - ∇ mean((A^r - λ' d)²)."""
        super().update(episode_costs, held_out)
        self.multipliers.descend(self.outer_gradients(held_out), self.meta_adams)

    def get_state(self) -> dict[str, Any]:
        return {**super().get_state(), "meta_adams": [asdict(adam) for adam in self.meta_adams]}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self.meta_adams = [ScalarAdam(**adam) for adam in state["meta_adams"]]


class MALM(AdversarialAlgorithm):
    """Meta-gradients for Lagrange multipliers."""


class MALMConfig(AdversarialConfig):
    method, algorithm, rule = METHODS["malm"], MALM, MetaGradientRule
