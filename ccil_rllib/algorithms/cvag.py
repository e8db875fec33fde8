"""CVAG, Algorithm 3 of Shao et al. (2024): raise the return within the limit, lower the cost beyond it."""

import numpy as np

from ccil_rllib.algorithms.adversarial import AdversarialConfig
from ccil_rllib.algorithms.trust_region import TrustRegionAlgorithm
from ccil_rllib.learning.constraint import ConstraintRule, Samples
from ccil_rllib.learning.recipes import METHODS


class AlternatingRule(ConstraintRule):
    cost_share = 0.0

    def advantage(self, samples: Samples, episode_cost: float) -> np.ndarray:
        """A^r if J_k <= J_E, else -A^d. With `switch="episode"`, each episode's own cost decides."""
        cost = samples.episode_costs if self.settings.switch == "episode" else episode_cost
        within = np.less_equal(cost, self.target)
        self.cost_share = 1 - float(within.mean())
        return np.where(within, self.reward_advantage(samples), -self.cost_advantage(samples))

    def reward_share(self) -> float:
        return 1 - self.cost_share

    def metrics(self) -> dict[str, float]:
        return {"cost_step_share": self.cost_share}


class CVAG(TrustRegionAlgorithm):
    """Cost-violation-based alternating gradient."""


class CVAGConfig(AdversarialConfig):
    method, algorithm, rule = METHODS["cvag"], CVAG, AlternatingRule
