"""What tells the adversarial methods apart: the advantage the policy follows, and how that rule adapts."""

from dataclasses import asdict, dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from ccil_rllib.learning.gae import standardise


@dataclass(frozen=True)
class Samples:
    """One row per step."""

    reward_advantages: np.ndarray
    """A^r, as estimated."""
    cost_advantages: np.ndarray
    """A^d, as estimated."""
    costs: np.ndarray
    """d_t."""
    episode_costs: np.ndarray
    """Of the episode that the step is in; projected to a whole episode where that is still running."""

    def __getitem__(self, rows: np.ndarray) -> "Samples":
        return Samples(*(getattr(self, field.name)[rows] for field in fields(self)))


class ConstraintRule:
    """The rule that ignores the cost. A subclass keeps what it learns in dataclass attributes."""

    def __init__(self, settings: Any, limit: float) -> None:
        self.settings = settings
        self.target = limit * (1 - settings.limit_margin)

    def split(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The rows that train the policy and critics, and the rows held out for `update`."""
        return np.arange(count), np.arange(0)

    def advantage(self, samples: Samples, episode_cost: float) -> np.ndarray:
        """What the policy step follows, given J_k."""
        return self.reward_advantage(samples)

    def reward_share(self) -> float:
        """The weight of A^r in the last `advantage`. The anchor shares it, so that it yields to the limit too."""
        return 1.0

    def update(self, episode_cost: float, held_out: Samples) -> None:
        """Once an iteration, after the discriminator's step."""

    def metrics(self) -> dict[str, float]:
        return {}

    def reward_advantage(self, samples: Samples) -> np.ndarray:
        return standardise(samples.reward_advantages)

    def cost_advantage(self, samples: Samples) -> np.ndarray:
        if self.settings.standardise_cost_advantage:
            return standardise(samples.cost_advantages)
        return samples.cost_advantages - samples.cost_advantages.mean()

    def get_state(self) -> dict[str, Any]:
        return {name: asdict(v) for name, v in vars(self).items() if is_dataclass(v) and not isinstance(v, type)}

    def set_state(self, state: dict[str, Any]) -> None:
        _assign(self, state)


def _assign(target: object, state: dict[str, Any]) -> None:
    for name, value in state.items():
        if isinstance(value, dict):
            _assign(getattr(target, name), value)
        else:
            setattr(target, name, value)
