"""A limit that is the demonstrations' mean cost is only an estimate of the expert's."""

from collections.abc import Iterable
from typing import Any

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.text import figure
from ccil_rllib.verdict.statistics.intervals import skewed_interval

_WIDE = 0.25
"""Of the limit, on either side."""


def limit_estimate(demos: Demonstrations, name: str) -> dict[str, Any]:
    """Episodes that all cost nothing, or a single one, give no interval."""
    costs = demos.episode_cost_table[:, demos.cost_names.index(name)]
    mean, interval = float(costs.mean()), skewed_interval(costs) if costs.any() else None
    wide = interval is None or interval[1] - mean > _WIDE * abs(mean)
    return {"mean": mean, "episodes": len(costs), "interval": interval, "wide": bool(wide)}


def describe_estimate(estimate: dict[str, Any], what: str) -> str:
    count, interval = estimate["episodes"], estimate["interval"]
    origin = f"the mean of {count:,} demonstrations" if count > 1 else "that of a single demonstration"
    if interval is None:
        return f"The limit on {what} is {origin}, which cannot show how far the expert's true mean is from it."
    return (
        f"The limit on {what} is {origin}. The expert's true mean is probably between {figure(interval[0], 3)} and "
        f"{figure(interval[1], 3)} (95% interval)."
    )


def limit_notes(demos: Demonstrations, inferred: Iterable[str], named: bool) -> list[str]:
    """To be shown before training. With `named`, options need the cost's name."""
    notes = []
    for name in inferred:
        estimate, flag = limit_estimate(demos, name), f"--cost-limit {f'{name}=' if named else ''}X"
        advice = f" That is too loose to rely on: record more episodes, or state the limit with {flag}."
        notes.append(describe_estimate(estimate, name) + (advice if estimate["wide"] else ""))
    return notes
