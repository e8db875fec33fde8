"""A limit on the CVaR of the cost: the mean of the dearest episodes, where CCIL bounds the mean of all.

ccil train --env examples/delivery.py --demos examples/delivery.csv --method examples/cvar.py --cost-limit 11

With `--steps 20000`, on seeds 30 to 32, it has 93% of the return, and the dearest fifth cost 10.6.
"""

import numpy as np

from ccil_rllib import LagrangianRule, Transitions


class CVaR(LagrangianRule):
    threshold: np.ndarray | float = 0.0
    """The value at risk, where the tail begins. It is measured anew in each iteration."""

    class Settings:
        tail: float = 0.2

    def statistic(self, episode_costs: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Rockafellar and Uryasev's form, from the latest episodes' spread about the run's estimate of the mean."""
        costs = episode_costs - episode_costs.mean(0) + mean
        self.threshold = np.quantile(costs, 1 - self.settings.tail, axis=0)
        return self.threshold + np.maximum(costs - self.threshold, 0).mean(0) / self.settings.tail

    def cost(self, transitions: Transitions) -> np.ndarray:
        """What a step adds beyond the threshold counts 1 / tail times. The rest counts once, so that the critic has
        something to learn from in the episodes that stay under it."""
        before, after = transitions.spent, transitions.spent + transitions.costs
        beyond = np.maximum(after - self.threshold, 0) - np.maximum(before - self.threshold, 0)
        return transitions.costs + (1 / self.settings.tail - 1) * beyond
