"""What tells the adversarial methods apart: the advantage the policy follows, and how that rule adapts."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ccil_rllib.learning.optimisers.gae import standardise


@dataclass(frozen=True)
class Samples:
    """A batch, with one row for each decision. `samples[rows]` selects some."""

    reward_advantages: np.ndarray
    """(rows,): A^r, of the learned reward, as estimated."""
    cost_advantages: np.ndarray
    """(rows, costs): A^d, as estimated, in each cost's own units."""
    costs: np.ndarray
    """(rows, costs): d_t."""
    episode_costs: np.ndarray
    """(rows, costs): of the episode that the row is in, projected to a whole episode where that is still running."""

    def __len__(self) -> int:
        return len(self.reward_advantages)

    def __getitem__(self, rows: np.ndarray) -> "Samples":
        return Samples(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Transitions:
    """Decisions in the environment's own units, one on each row."""

    observations: np.ndarray
    actions: np.ndarray
    next_observations: np.ndarray
    """These three are flat: (rows, columns)."""
    costs: np.ndarray
    """(rows, costs): the decision's own."""
    spent: np.ndarray
    """(rows, costs): what its episode had cost before it."""
    from_expert: np.ndarray
    """(rows,): the decision is the log's, and not the learner's."""


class ConstraintRule:
    """The rule that ignores the costs. Each constrained method is a subclass, ours or a user's.

    A nested class `Settings`, of typed names with defaults, declares settings of a user's rule.
    """

    keeps_limits: ClassVar[bool] = False
    """If so, a run needs a limit, and chooses its policy by its cost as well as by the job that it gets done."""

    def __init__(self, settings: Any, limits: np.ndarray) -> None:
        """`limits` has one value for each cost, which is infinite for a cost without one."""
        self.settings, self.limits = settings, limits
        self.targets = self.usual_targets = limits * (1 - np.sign(limits) * settings.limit_margin)
        """The mean episode costs to aim at. A run that seeks a certificate lowers them, so read them at each use."""
        # Costs in different units can be weighed against each other only once they have none.
        self.unit_free = settings.standardise_cost_advantage or len(limits) > 1

    def aim_at(self, targets: np.ndarray) -> None:
        """Called by the run."""
        self.targets = np.minimum(self.usual_targets, targets)

    def split(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The rows that train the policy and critics, and the rows held out for `update`."""
        return np.arange(count), np.arange(0)

    def advantage(self, samples: Samples, episode_costs: np.ndarray) -> np.ndarray:
        """(rows,): what the policy step follows. `episode_costs` is J_k, the policy's mean of each cost."""
        return self.reward_advantage(samples)

    def update(self, episode_costs: np.ndarray, held_out: Samples) -> None:
        """Once an iteration, after the discriminator's step."""

    def reward(self, transitions: Transitions, learned: np.ndarray) -> np.ndarray:
        """(rows,): the reward that the critic learns. `learned` is the recipe's."""
        return learned

    def cost(self, transitions: Transitions) -> np.ndarray:
        """(rows, costs): the costs that the critics learn."""
        return transitions.costs

    def statistic(self, episode_costs: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """(costs,): what the limits bound, of whole episodes' costs, (episodes, costs). `mean` is the best estimate
        of their mean, which also counts the episodes that are still running."""
        return mean

    def discriminator_loss(self, learner_logits: Any, expert_logits: Any, usual: Any) -> Any:
        """A PyTorch scalar, from logits that are high for what looks like the learner. `usual` is GAIL's."""
        return usual

    def policy_loss(self, observations: Any, outputs: Any) -> Any:
        """A PyTorch scalar that joins the policy's loss, from its standardised inputs and its means and logits."""
        return 0.0

    def metrics(self) -> dict[str, Any]:
        """Numbers, or arrays with one value for each cost."""
        return {}

    def reward_advantage(self, samples: Samples) -> np.ndarray:
        """A^r, standardised."""
        return standardise(samples.reward_advantages)

    def cost_units(self, samples: Samples) -> np.ndarray | float:
        return samples.cost_advantages.std(0) + 1e-8 if self.unit_free else 1.0

    def cost_advantages(self, samples: Samples) -> np.ndarray:
        """(rows, costs): A^d, centred, and standardised under `fast` or with several costs.

        A cost that the batch never met has only its critic's errors to show. Standardised, they would drown any
        cost that it did meet, so they are left out.
        """
        met = samples.costs.any(0)
        centred = samples.cost_advantages - samples.cost_advantages.mean(0)
        return centred / self.cost_units(samples) * (met | ~met.any())

    def get_state(self) -> dict[str, Any]:
        """All that the rule has learned, for a checkpoint: numbers, text, arrays, tensors, and collections of those."""
        return {}

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on from what `get_state` gave."""


def excess(costs: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """J / J_E - 1, positive just where a cost is over its limit. Any cost is infinitely far over a limit of 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(costs == limits, 0.0, (costs - limits) / np.abs(limits))
