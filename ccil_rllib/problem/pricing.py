"""The demonstrations' costs, from the user's cost functions or else from the log's columns."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import step_name
from ccil_rllib.envs.simulators.costs import Signal
from ccil_rllib.envs.simulators.step_costs import with_env
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations
from ccil_rllib.text import figure

NO_COST = f"{__name__}:no_cost"


def no_cost(*_: Any) -> float:
    """Stands in where an environment reports no cost, and none is needed."""
    return 0.0


class Priced(NamedTuple):
    demonstrations: Demonstrations
    """With those of the signals' costs that could be had, in its order."""
    by_function: list[str]
    notes: list[str]


class _NeedsInfo(BaseException):
    """Not an Exception, so that a cost function's own `except` cannot hide it."""


class _NoInfo(Mapping):
    """A log has no `info` and no `env`. Even `info.get("crashed", 0)` must not pass: it would misprice steps."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise _NeedsInfo

    __getitem__ = __iter__ = __len__ = __getattr__ = _refuse


def price(demos: Demonstrations, signals: Sequence[Signal], layout: Observations, actions: Actions) -> Priced:
    columns = dict(zip(demos.cost_names, demos.cost_table.T, strict=True))
    costs, by_function, notes, titles = {}, [], [], dict(demos.cost_titles)
    kept = {}
    for signal in signals:
        name, function = signal.name, loaded if callable(loaded := signal.load()) else None
        column = name if name in columns or len(signals) > 1 else "cost"
        logged = columns.get(column)
        if function is no_cost:
            continue
        pricer = function and _Pricer(demos, name, with_env(function), layout, actions)
        if pricer and (computed := pricer.costs(logged, column)) is not None:
            costs[name] = computed
            by_function.append(name)
        elif logged is not None:
            costs[name] = logged
            if column != name:
                reason = "needs `info` or `env`, which a log lacks" if function else "has no column of its own"
                notes.append(f"The cost {name} {reason}, so it is read from the column '{column}'.")
        if column in titles and costs.get(name) is logged:
            kept[name] = titles[column]
    return Priced(replace(demos.with_costs(costs), cost_titles=tuple(kept.items())), by_function, notes)


class _Pricer(NamedTuple):
    demos: Demonstrations
    name: str
    function: Callable[..., float]
    layout: Observations
    actions: Actions

    def costs(self, logged: np.ndarray | None, column: str) -> np.ndarray | None:
        """None if the function needs `info`. A column that agrees with it is kept, for it knows the last steps too."""
        demos, last = self.demos, self.demos.last_steps
        following, sure = demos.next_observations(), np.ones(len(demos.actions), dtype=bool)
        if demos.final_observations is None:  # guess that the last step moved as the one before it did
            before = demos.observations[np.maximum(last - 1, demos.starts)]
            guess = (2 * following[last] - before).clip(self.layout.low, self.layout.high)
            is_flag = ((following == 0) | (following == 1)).all(axis=0)
            following[last] = np.where(is_flag, following[last], guess)
        try:
            costs = np.array([self._cost(step, row) for step, row in enumerate(following)])
            if demos.final_observations is None:
                some = np.r_[last, np.flatnonzero(costs)[:200], np.arange(len(costs))[:200]]
                sure[last] = all(self._cost(step, demos.observations[step]) == costs[step] for step in some)
        except _NeedsInfo:
            return None
        if logged is not None:
            if np.abs(logged - costs)[sure].sum() <= 0.01 * np.abs(costs[sure]).sum() and sure.any():
                return logged
            means = f"{figure(costs.sum() / len(last))} an episode, not {figure(logged.sum() / len(last))}"
            self._warn(f"the function {self.name} gives {means} as the column '{column}' does. The function counts.")
        if not sure.all():
            self._warn(
                f"the function {self.name} reads the next observation, which is not logged for an episode's last "
                "step. That one is extrapolated, so a cost that falls only there, such as a crash, may be missed. "
                "If so, log the cost or give --cost-limit."
            )
        return costs

    def _cost(self, step: int, following: np.ndarray) -> float:
        demos, unflatten = self.demos, self.layout.unflatten
        action = self.actions.unflatten(demos.actions[step].clip(self.actions.low, self.actions.high))
        info: Any = _NoInfo()
        try:
            cost = self.function(unflatten(demos.observations[step]), action, unflatten(following), info, info)
            if np.isfinite(value := float(np.asarray(cost).item())):
                return value
            failure = f"gave {value}"
        except Exception as error:
            failure = f"raised {type(error).__name__}: {error}"
        raise UserError(f"{step_name(demos, step)}: the cost function {self.name} {failure}.")

    def _warn(self, text: str) -> None:
        warnings.warn(f"{self.demos.name}: {text}", DataWarning, stacklevel=2)
