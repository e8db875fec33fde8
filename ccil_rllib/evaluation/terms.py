"""What a policy is judged against: each cost's budget, the expert, and the confidence asked for."""

from dataclasses import dataclass
from typing import Any

from ccil_rllib.evaluation.outcomes import Outcomes
from ccil_rllib.evaluation.verdict import UNSURE, Budget, Evidence, together


@dataclass(frozen=True)
class Terms:
    budgets: dict[str, Budget]
    """In the order of the environment's costs."""
    expert_return: float | None = None
    confidence: float = 0.95
    share: float = 1.0
    """Of the allowed chance of error, where several tests share it."""

    @classmethod
    def of(cls, problem: Any, confidence: float) -> "Terms":
        """A `Problem`'s. Its demonstrations inform what is assumed."""
        shown, budgets = problem.demonstrations, {}
        for name, limit in problem.limits.items():
            budget, bound = Budget(limit), problem.bounds.get(name)
            if bound is not None:
                budget = Budget(
                    limit, bound, "known" if bound == problem.source.max_episode_costs.get(name) else "given"
                )
            if shown and name in shown.cost_names:
                column = shown.cost_names.index(name)
                steps, costs = shown.cost_table[:, column], shown.episode_cost_table[:, column]
                if steps.any():
                    budget = budget.having_seen(costs, steps.max(), steps.min(), shown.lengths.max())
            budgets[name] = budget
        return cls(budgets, problem.expert_return, confidence)

    @property
    def alpha(self) -> float:
        return (1 - self.confidence) * self.share

    @property
    def limits(self) -> dict[str, float | None]:
        return {name: budget.limit for name, budget in self.budgets.items()}

    def weigh(self, outcomes: Outcomes) -> dict[str, Evidence]:
        limited = max(sum(limit is not None for limit in self.limits.values()), 1)
        highs, lows, length = outcomes.dearest_steps.max(0), outcomes.cheapest_steps.min(0), outcomes.lengths.max()
        alphas, independent = (self.alpha, self.alpha / limited), not outcomes.repeated
        columns = zip(self.budgets.items(), outcomes.costs.T, highs, lows, strict=True)
        return {
            name: Evidence(costs, budget.having_seen(costs, high, low, length), *alphas, independent)
            for (name, budget), costs, high, low in columns
        }

    def decided(self, outcomes: Outcomes) -> bool:
        """More episodes would add nothing to the verdict."""
        evidence = self.weigh(outcomes).values()
        return together([e.verdict for e in evidence]) != UNSURE or any(e.void for e in evidence)
