"""The demonstrations' costs, from the user's cost functions or else from the log's columns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import step_name
from ccil_rllib.envs.simulators.costs import Signal
from ccil_rllib.envs.simulators.step_costs import with_env
from ccil_rllib.errors import UserError, warn
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations
from ccil_rllib.text import figure

NO_COST = f"{__name__}:no_cost"


def no_cost(*_: Any) -> float:
    """Stands in where an environment reports no cost, and none is needed."""
    return 0.0


class _NeedsInfo(BaseException):
    """Not an Exception, so that a cost function's own `except` cannot hide it."""


class _NoInfo(Mapping):
    """A log has no `info` and no `env`. Even `info.get("crashed", 0)` must not pass: it would misprice steps."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise _NeedsInfo

    __getitem__ = __iter__ = __len__ = __getattr__ = _refuse


def price(
    demos: Demonstrations, signals: Sequence[Signal], layout: Observations, actions: Actions
) -> tuple[Demonstrations, list[str], list[str]]:
    """Return the log with those of the signals' costs that can be had, the names of the computed ones, and notes."""
    columns, titles = demos.cost_columns, dict(demos.cost_titles)
    costs, computed, notes, kept = {}, [], [], dict[str, str]()
    for signal in signals:
        name, function = signal.name, signal.load()
        column = name if name in columns or len(signals) > 1 else "cost"
        if function is no_cost:
            continue
        logged = columns.get(column)
        prices = _priced(demos, name, with_env(function), layout, actions, column) if callable(function) else None
        if prices is not None and not np.array_equal(prices, columns.get(column, ())):
            costs[name] = prices
            computed.append(name)
        elif logged is not None:
            costs[name] = logged
            kept |= {name: titles[column]} if column in titles else {}
            if column != name and prices is None:
                reason = (
                    "needs `info` or `env`, which a log lacks" if callable(function) else "has no column of its own"
                )
                notes.append(f"The cost {name} {reason}, so it is read from the column '{column}'.")
    return replace(demos.with_costs(costs), cost_titles=tuple(kept.items())), computed, notes


def _priced(
    demos: Demonstrations, name: str, function: Callable, layout: Observations, actions: Actions, column: str
) -> np.ndarray | None:
    """Return None if the function needs `info`. A `column` that agrees is kept, for it knows the last steps too."""

    def cost_of(step: int, following: np.ndarray) -> float:
        action = actions.unflatten(demos.actions[step].clip(actions.low, actions.high))
        try:
            cost = function(layout.unflatten(demos.observations[step]), action, layout.unflatten(following), info, info)
            if np.isfinite(value := float(np.asarray(cost).item())):
                return value
            failure = f"gave {value}"
        except Exception as error:
            failure = f"raised {type(error).__name__}: {error}"
        raise UserError(f"{step_name(demos, step)}: the cost function {name} {failure}.")

    info, last, logged = _NoInfo(), demos.last_steps, demos.cost_columns.get(column)
    following, sure = demos.next_observations(), np.ones(len(demos.actions), dtype=bool)
    if demos.final_observations is None:  # guess that the last step moved as the one before it did
        guess = 2 * following[last] - demos.observations[np.maximum(last - 1, demos.starts)]
        is_flag = np.isin(following, (0, 1)).all(axis=0)
        following[last] = np.where(is_flag, following[last], guess.clip(layout.low, layout.high))
    try:
        costs = np.array([cost_of(step, row) for step, row in enumerate(following)])
        if demos.final_observations is None:
            some = np.r_[last, np.flatnonzero(costs)[:200], : min(len(costs), 200)]
            sure[last] = all(cost_of(step, demos.observations[step]) == costs[step] for step in some)
    except _NeedsInfo:
        return None
    if logged is not None:
        if np.abs(logged - costs)[sure].sum() <= 0.01 * np.abs(costs[sure]).sum() and sure.any():
            return logged
        means = f"{figure(costs.sum() / len(last))} an episode, not {figure(demos.mean_costs[column])}"
        warn(f"{demos.name}: the function {name} gives {means} as the column '{column}' does. The function counts.")
    if not sure.all():
        warn(
            f"{demos.name}: the function {name} reads the next observation, which is not logged for an episode's last "
            "step. That one is extrapolated, so a cost that falls only there, such as a crash, may be missed. "
            "If so, log the cost or give --cost-limit."
        )
    return costs
