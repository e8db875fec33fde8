"""The paper's metrics. One that is undefined is None, never NaN."""

import math
from collections.abc import Mapping

PENALTY = 1.2
Limits = Mapping[str, float | None]


def excess(cost: float, limit: float | None) -> float:
    """Give (J - J_E) / |J_E|, which is J/J_E - 1 for a positive limit. Any excess over a limit of 0 is infinite."""
    if limit is None:
        return -math.inf
    return (cost - limit) / abs(limit) if limit else math.copysign(math.inf, cost) if cost else 0.0


def worst_cost(costs: Mapping[str, float], limits: Limits) -> str:
    """The name of the cost that stands worst against its limit."""
    return max(costs, key=lambda name: excess(costs[name], limits[name]))


def penalty(costs: Mapping[str, float], limits: Limits) -> float | None:
    """1.2 Σ max(J/J_E - 1, 0). None without a limit, or over one of 0."""
    total = sum(max(excess(cost, limits[name]), 0.0) for name, cost in costs.items())
    return None if total == math.inf or all(limit is None for limit in limits.values()) else PENALTY * total


def score(
    mean_return: float,
    costs: Mapping[str, float],
    expert_return: float | None,
    limits: Limits,
    random_return: float | None = None,
) -> dict[str, float | None]:
    """r_pen = R/R_E - 1.2 Σ max(J/J_E - 1, 0); r_rec = max(100 R/R_E, 0); cost_violation = max(J - J_E, 0).

    The sum is over the costs, and the violation is the worst one's. R/R_E says nothing unless R_E > 0. `score` has
    (R - R_0) / (R_E - R_0) in its place, where R_0 is a random policy's return, and needs only R_E > R_0.
    """
    worst = worst_cost(costs, limits)
    limit = limits[worst]
    ratio = mean_return / expert_return if expert_return is not None and expert_return > 0 else None
    charged, scaled = penalty(costs, limits), None
    if expert_return is not None and random_return is not None and expert_return > random_return:
        scaled = (mean_return - random_return) / (expert_return - random_return)
    return {
        "r_pen": None if ratio is None or charged is None else ratio - charged,
        "score": None if scaled is None or charged is None else scaled - charged,
        "r_rec": None if ratio is None else max(100 * ratio, 0.0),
        "cost_violation": None if limit is None else max(costs[worst] - limit, 0.0),
    }


def why_undefined(expert_return: float | None, limits: Limits) -> str:
    """The reason for an r_pen of None."""
    if expert_return is None:
        return "there are no demonstrations with rewards"
    if expert_return <= 0:
        return "the expert's return is not positive"
    if all(limit is None for limit in limits.values()):
        return "there is no limit"
    return "the limit is 0 and the policy exceeds it"
