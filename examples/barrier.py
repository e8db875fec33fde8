"""A method of one's own: a penalty that grows as the cost nears its limit, and stiffens while the cost stays over.

ccil train --env examples/delivery.py --demos examples/delivery.csv --method examples/barrier.py:Barrier
"""

import numpy as np

from ccil_rllib import ConstraintRule, Samples


class Barrier(ConstraintRule):
    keeps_limits = True
    level: np.ndarray | float = 0.0

    class Settings:
        steepness: float = 10.0
        stiffening: float = 0.5

    def weights(self, episode_costs: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(self.level + self.settings.steepness * (episode_costs / self.targets - 1), 3))

    def advantage(self, samples: Samples, episode_costs: np.ndarray) -> np.ndarray:
        return self.reward_advantage(samples) - self.cost_advantages(samples) @ self.weights(episode_costs)

    def update(self, episode_costs: np.ndarray, held_out: Samples) -> None:
        self.level = np.clip(self.level + self.settings.stiffening * (episode_costs / self.targets - 1), -4, 3)

    def metrics(self) -> dict:
        return {"level": self.level}

    def get_state(self) -> dict:
        return {"level": self.level}

    def set_state(self, state: dict) -> None:
        self.level = state["level"]
