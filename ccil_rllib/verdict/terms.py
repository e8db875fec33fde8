"""What a policy is judged against: each cost's budget, the expert, and the confidence asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.budget import over_name
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.verdict.endings import Endings
from ccil_rllib.verdict.limit_estimate import limit_estimate
from ccil_rllib.verdict.metrics import Limits
from ccil_rllib.verdict.resemblance import Reference
from ccil_rllib.verdict.statistics.verdict import OVER, UNSURE, Budget, Evidence, together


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


def _about(shown: Demonstrations, limits: Limits) -> dict[str, dict[str, Any]]:
    titles = dict(shown.cost_titles)
    return {
        name: ({"title": titles[name]} if name in titles else {})
        | ({"limit_estimate": limit_estimate(shown, name)} if limits.get(name) == mean else {})
        | {"demonstrated_cost": mean}
        for name, mean in shown.mean_costs.items()
    }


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
    reference: Reference | None = None
    share: float = 1.0
    """Of the allowed chance of error, where several tests share it."""
    endings: Endings | None = None
    dependence: str | None = None
    """Why the episodes are not independent draws, if that was found. It voids the verdict."""
    about: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """For each cost, the log's `title` and mean for it, and the `limit_estimate` if its limit is the log's mean."""
    random_return: float | None = None
    corners: Sequence[Mapping[str, Any]] = ({},)
    """The episodes take them in turn, and the limits must hold in each."""

    @classmethod
    def of(cls, problem: Any, confidence: float) -> "Terms":
        shown, limits = problem.demonstrations, problem.source.episode_limits
        reference = Reference.of(without_budgets(shown, len(limits))) if shown else None
        terms = cls(problem_budgets(problem), problem.expert_return, confidence, reference)
        terms = replace(terms, random_return=problem.random_return, corners=problem.source.corners)
        return replace(terms, endings=Endings.of(shown), about=_about(shown, problem.limits)) if shown else terms

    def knowing(self, costliest: Mapping[str, float]) -> "Terms":
        """That episodes outside the test have cost this much."""
        budgets = {
            name: replace(budget, costliest=float(max(budget.costliest, costliest.get(name, budget.costliest))))
            for name, budget in self.budgets.items()
        }
        return replace(self, budgets=budgets)

    @property
    def refuted(self) -> list[str]:
        """The costs whose bound an episode outside the test has broken."""
        return [name for name, b in self.budgets.items() if b.origin != "assumed" and b.refuted_by(b.costliest)]

    @property
    def alpha(self) -> float:
        return (1 - self.confidence) * self.share

    @property
    def limits(self) -> dict[str, float | None]:
        return {name: budget.limit for name, budget in self.budgets.items()}

    def weigh_corners(self, outcomes: Outcomes) -> list[dict[str, Evidence]]:
        """As with several costs, each corner's test may have the whole chance of a wrong WITHIN: see `together`."""
        count, limited = len(self.corners), max(sum(limit is not None for limit in self.limits.values()), 1)
        highs, lows, length = outcomes.dearest_steps.max(0), outcomes.cheapest_steps.min(0), outcomes.lengths.max()
        alphas, independent = (self.alpha, self.alpha / limited / count), not (outcomes.repeated or self.dependence)
        columns = zip(self.budgets.items(), outcomes.costs.T, highs, lows, strict=True)
        seen = {name: (c, budget.having_seen(c, high, low, length)) for (name, budget), c, high, low in columns}
        return [
            {
                name: Evidence(costs[corner::count], budget, *alphas, independent)
                for name, (costs, budget) in seen.items()
            }
            for corner in range(count)
        ]

    def weigh(self, outcomes: Outcomes) -> dict[str, Evidence]:
        """For each cost, the corner that decides its verdict: of those that stand worst, the dearest."""

        def standing(evidence: Evidence) -> tuple[bool, bool, float]:
            return (verdict := evidence.verdict) == OVER, verdict == UNSURE, float(evidence.costs.mean())

        first, *others = each = self.weigh_corners(outcomes)
        return {name: max((corner[name] for corner in each), key=standing) for name in first} if others else first

    def verdict(self, outcomes: Outcomes) -> str | None:
        return together([evidence.verdict for evidence in self.weigh(outcomes).values()])

    def decided(self, outcomes: Outcomes) -> bool:
        """More episodes would add nothing to the verdict."""
        return self.verdict(outcomes) != UNSURE or any(e.void for e in self.weigh(outcomes).values())
