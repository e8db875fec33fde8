"""Limits on single episodes: their size, and the columns that they add to demonstrations."""

from collections.abc import Mapping

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.budget import logged_budget, over_name
from ccil_rllib.text import figure


def episode_limit(demos: Demonstrations, name: str, share: float) -> tuple[float, str]:
    """The least that no more than `share` of the demonstrations exceed, and a line that says so."""
    costs = np.sort(demos.cost_totals[name])
    allowed = int(share * len(costs) + 1e-9)
    limit = max(float(costs[-1 - allowed]), 0.0)
    how = f"the least that at most {share * 100:g}% of them exceed" if allowed else "the cost of the dearest"
    return limit, f"The episode limit on {name} is {figure(limit)}, from the {len(costs)} demonstrations: {how}."


def with_budgets(demos: Demonstrations, limits: Mapping[str, float]) -> Demonstrations:
    """As if they had been played under these episode limits."""
    if not limits:
        return demos
    costs, names = demos.cost_columns, demos.observation_names
    parts = (logged_budget(costs[name], demos.lengths, limit) for name, limit in limits.items())
    before, over, after = zip(*parts, strict=True)
    return demos.with_costs(costs | dict(zip(map(over_name, limits), over, strict=True))).observing(
        np.column_stack([demos.observations, *before]),
        lambda final: np.column_stack([final, *after]),
        names and (*names, *(f"budget_left[{name}]" for name in limits)),
    )


def without_budgets(demos: Demonstrations, limits: Mapping[str, float]) -> Demonstrations:
    """Episodes played under these episode limits, as a log of the environment itself."""
    if not limits:
        return demos
    costs = {name: demos.cost_columns[name] for name in demos.cost_names[: -len(limits)]}
    return demos.with_costs(costs).first_columns(-len(limits))
