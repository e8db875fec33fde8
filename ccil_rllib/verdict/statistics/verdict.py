"""Whether one cost's mean is within its limit, and what that answer rests on."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ccil_rllib.verdict.statistics.betting import ON_COST, ON_HEADROOM

WITHIN, OVER, UNSURE = "within the limit", "over the limit", "too few episodes to tell"
CAUTION = 10
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Budget:
    """A limit on the mean episode cost, and the range of one episode's cost. No test can do without that range."""

    limit: float | None
    bound: float = 0.0
    origin: Literal["known", "given", "assumed"] = "assumed"
    """An assumed bound rises with what is seen."""
    floor: float = 0.0
    """Assumed to be 0 until a negative cost is seen."""
    exceeding: tuple[str, float] | None = None
    """For the cost that is 1 in an episode over its own budget: that budget's cost, and its size."""
    costliest: float = -np.inf
    """Of all the episodes seen, in the test or anywhere else in the run."""

    def refuted_by(self, episode_cost: float) -> bool:
        return bool(episode_cost > self.bound * (1 + _ROUNDING))

    def having_seen(self, costs: np.ndarray, dearest_step: float, cheapest_step: float, length: int) -> "Budget":
        """`costs` are of whole episodes, the longest of which had `length` steps."""
        bound, floor, costliest = self.bound, self.floor, float(max(self.costliest, costs.max()))
        if self.origin == "assumed":
            if dearest_step <= 0 and not bound:  # only a refund may hint at the cost's size
                dearest_step = -cheapest_step or 1.0
            bound = float(max(bound, costliest, dearest_step * length, CAUTION * max(costs.max(), self.limit or 0)))
        if cheapest_step < 0:
            floor = float(min(floor, -bound, cheapest_step * length, CAUTION * costs.min()))
        return replace(self, bound=bound, floor=floor, costliest=costliest)


@dataclass(frozen=True)
class Evidence:
    """Some episodes' costs, against a budget that has seen them."""

    costs: np.ndarray
    budget: Budget
    alpha: float
    """The allowed chance of a wrong WITHIN."""
    alpha_over: float
    independent: bool = True

    @property
    def void(self) -> bool:
        return not self.independent or self.budget.refuted_by(max(self.costs.max(), self.budget.costliest))

    @property
    def _headroom(self) -> np.ndarray:
        return np.maximum(self.budget.bound - self.costs, 0)

    @property
    def verdict(self) -> str | None:
        limit, bound, floor = self.budget.limit, self.budget.bound, self.budget.floor
        if limit is None:
            return None
        if self.void:
            return UNSURE
        if bound <= limit or ON_HEADROOM.exceeds(self._headroom, bound - limit, self.alpha):
            return WITHIN
        return OVER if ON_COST.exceeds(self.costs - floor, limit - floor, self.alpha_over) else UNSURE

    @property
    def upper_bound(self) -> float | None:
        """On the mean. The verdict is WITHIN when the limit is not below it."""
        return None if self.void else self.budget.bound - ON_HEADROOM.lower_bound(self._headroom, self.alpha)

    @property
    def lower_bound(self) -> float | None:
        floor = self.budget.floor
        return None if self.void else floor + ON_COST.lower_bound(self.costs - floor, self.alpha_over)

    def needed(self, verdict: str, shift: float = 0.0) -> int | None:
        """About how many episodes in all would give this verdict, were their mean higher than these by `shift`."""
        limit, bound, floor = self.budget.limit, self.budget.bound, self.budget.floor
        if limit is None or self.void:
            return None
        if verdict == OVER:
            return ON_COST.needed(self.costs - floor, limit - shift - floor, self.alpha_over)
        return 1 if bound <= limit else ON_HEADROOM.needed(self._headroom, bound - limit + shift, self.alpha)


def together(verdicts: list[str | None]) -> str | None:
    """To be wrong, a joint WITHIN needs one particular test to be wrong, so each test may have the whole error
    rate. A joint OVER is wrong if any test is, so those tests share it."""
    given = set(verdicts) - {None}
    return None if not given else OVER if OVER in given else UNSURE if UNSURE in given else WITHIN
