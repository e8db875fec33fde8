"""The limits and bounds on each cost: those that were given, and those that the demonstrations imply."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError, unknown, warn
from ccil_rllib.text import figure


def by_name(given: float | Mapping[str, Any] | None, names: Sequence[str], flag: str) -> dict[str, Any]:
    """One number, which needs no name where there is one cost, or a number for some of the names."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if len(names) > 1:
            raise UserError(f"With several costs ({', '.join(names)}), say which: {flag} {names[0]}={given:g}.")
        return {names[0]: given}
    for name in given:
        if name not in names:
            raise unknown(f"cost in {flag}", name, names)
    return {name: given[name] for name in names if name in given}


def missing_costs(demos: Demonstrations, source: EnvSource, name: str, flag: str | None) -> UserError:
    """`flag` gives what would otherwise be inferred from the cost."""
    reason = " Its function needs `info` or `env`, which a log lacks." if name in source.cost_functions() else ""
    role = name if len(source.cost_names) > 1 else "cost"
    fixes = [f"name the column with --columns {role}=NAME", "price the steps with --cost FILE.py:FUNCTION"]
    fixes += [f"give {flag} {f'{name}=' if len(source.cost_names) > 1 else ''}X"] if flag else []
    need = "infer the limit from" if flag else "work out the budget left from"
    return UserError(
        f"{demos.name} has no column '{name}' to {need}.{reason} Either {', '.join(fixes[:-1])}, or {fixes[-1]}."
    )


def episode_bounds(
    given: float | Mapping[str, float] | None, source: EnvSource, demos: Demonstrations | None
) -> dict[str, float | None]:
    """One number is a bound for each of the user's own costs."""
    own = [signal.name for signal in source.signals]
    named = by_name(dict.fromkeys(own, given) if isinstance(given, int | float) else given, own, "--max-episode-cost")
    for name, totals in demos.cost_totals.items() if demos else ():
        if totals.max() > named.get(name, math.inf):
            text = f"A demonstration's {name} is {figure(totals.max())}, above --max-episode-cost {named[name]:g}."
            warn(f"{text} One such episode voids the verdict.")
    return dict.fromkeys(source.cost_names) | source.max_episode_costs | named
