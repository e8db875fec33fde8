"""CVAG, Algorithm 3 of Shao et al. (2024): raise the return within the limit, lower the cost beyond it."""

import numpy as np

from ccil_rllib.learning.constraint import ConstraintRule, Samples, excess
from ccil_rllib.rllib.adversarial import AdversarialAlgorithm, AdversarialConfig
from ccil_rllib.settings.recipes import METHODS


class AlternatingRule(ConstraintRule):
    keeps_limits, cost_share = True, 0.0

    def advantage(self, samples: Samples, episode_costs: np.ndarray) -> np.ndarray:
        """A^r if each J_k <= J_E, else the most violated cost's -A^d. With `switch="episode"`, episode by episode."""
        over = excess(samples.episode_costs if self.settings.switch == "episode" else episode_costs[None], self.targets)
        within, worst = over.max(1) <= 0, over.argmax(1)
        self.cost_share = 1 - float(within.mean())
        return np.where(within, self.reward_advantage(samples), -np.choose(worst, self.cost_advantages(samples).T))

    def metrics(self) -> dict[str, float]:
        return {"cost_step_share": self.cost_share}


class CVAG(AdversarialAlgorithm):
    """Cost-violation-based alternating gradient."""


class CVAGConfig(AdversarialConfig):
    method, algorithm, rule = METHODS["cvag"], CVAG, AlternatingRule
