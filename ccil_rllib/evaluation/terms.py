"""What a policy is judged against: each cost's budget, the expert, and the confidence asked for."""

from dataclasses import dataclass, replace
from typing import Any

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.budget import over_name
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.evaluation.metrics import Limits
from ccil_rllib.evaluation.outcomes import Outcomes
from ccil_rllib.evaluation.resemblance import Yardstick
from ccil_rllib.evaluation.verdict import UNSURE, Budget, Evidence, together


def budgets_of(source: EnvSource, limits: Limits, given_bounds: Limits) -> dict[str, Budget]:
    exceeding, budgets = {over_name(name): (name, size) for name, size in source.episode_limits.items()}, {}
    for name in source.cost_names:
        known, given = source.max_episode_costs.get(name), given_bounds.get(name)
        if given not in (None, known):
            budgets[name] = Budget(limits[name], float(given or 0), "given")
        elif known is not None:
            budgets[name] = Budget(limits[name], float(known), "known", exceeding=exceeding.get(name))
        else:
            budgets[name] = Budget(limits[name])
    return budgets


def problem_budgets(problem: Any) -> dict[str, Budget]:
    """A `Problem`'s. Its demonstrations inform what is assumed."""
    shown, budgets = problem.demonstrations, budgets_of(problem.source, problem.limits, problem.bounds)
    for column, name in enumerate(shown.cost_names if shown else ()):
        steps, costs = shown.cost_table[:, column], shown.episode_cost_table[:, column]
        if name in budgets and steps.any():
            budgets[name] = budgets[name].having_seen(costs, steps.max(), steps.min(), shown.lengths.max())
    return budgets


def without_budgets(episodes: Demonstrations, count: int) -> Demonstrations:
    """Without the observation columns that `count` episode limits add."""
    size, final, names = episodes.observations.shape[1] - count, episodes.final_observations, episodes.observation_names
    return replace(
        episodes,
        observations=episodes.observations[:, :size],
        final_observations=None if final is None else final[:, :size],
        observation_names=names and names[:size],
    )


@dataclass(frozen=True)
class Terms:
    budgets: dict[str, Budget]
    """In the order of the environment's costs."""
    expert_return: float | None = None
    confidence: float = 0.95
    yardstick: Yardstick | None = None
    share: float = 1.0
    """Of the allowed chance of error, where several tests share it."""

    @classmethod
    def of(cls, problem: Any, confidence: float) -> "Terms":
        shown, limits = problem.demonstrations, problem.source.episode_limits
        yardstick = Yardstick.of(without_budgets(shown, len(limits))) if shown else None
        return cls(problem_budgets(problem), problem.expert_return, confidence, yardstick)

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
