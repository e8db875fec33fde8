"""Bringing demonstrations into an environment's terms: its sizes, its actions' units and its costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from gymnasium.spaces import Box

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import check_contents, first_place
from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.adapter import NoCostSignal
from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.costs import parse_signals
from ccil_rllib.envs.observations import Observations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.problems.demo_options import DemoOptions, find_demonstrations
from ccil_rllib.problems.pricing import NO_COST, price


@dataclass(frozen=True)
class Fitted:
    source: EnvSource
    demonstrations: Demonstrations
    actions: Actions
    priced: list[str]
    """The costs that a function gave."""
    notes: list[str]
    shipped: bool
    """They are the task's own expert's."""


def probe(source: EnvSource, needs_cost: bool) -> tuple[EnvSource, EnvBatch]:
    """An environment that reports no cost will do, if none was named and none is needed."""
    try:
        return source, source.probe()
    except NoCostSignal:
        if needs_cost or source.cost or source.further_signals:
            raise
    source = source.with_cost(NO_COST)
    return source, source.probe()


def fit_demonstrations(
    source: EnvSource,
    given: Demonstrations | str | Sequence[str] | None,
    options: DemoOptions,
    count: int | None = None,
    needs_cost: bool = False,
) -> Fitted:
    """The first `count` episodes. Without any that are `given`, those of the task's shipped expert."""
    if not given and not (source.built_in and source.max_episode_costs.keys() >= set(source.cost_names)):
        source.probe()
        raise UserError(f"{source.label} has no shipped expert: give --demos, or train one with `ccil expert`.")
    demos = given if isinstance(given, Demonstrations) else None
    demos = demos or find_demonstrations(given or source.name, options, source.cost_names)  # type: ignore[arg-type]
    source, envs = probe(source, needs_cost or bool(demos.cost_names))
    check_contents(demos)
    if count and count > len(demos.lengths):
        raise UserError(f"num_demonstrations is {count}, but there are {len(demos.lengths)} episodes.")
    demos = demos.select(np.arange(count)) if count else demos
    layout, actions = Observations.of(envs.observation_space), Actions.of(envs.action_space)
    _check_sizes(demos, layout, actions)
    demos = _as_applied(demos, actions, options.actions or demos.action_form)
    _check_actions(demos, actions)
    demos, priced, notes = price(demos, source.signals, layout, actions)
    return Fitted(source, demos, actions, priced, notes, shipped=not given and not options.actions)


def price_alone(references: Sequence[str], options: DemoOptions, costs: Sequence[str]) -> Demonstrations:
    """With no environment to say otherwise, a cost function gets flat rows."""
    signals = parse_signals(costs, None)
    demos = find_demonstrations(references, options, [signal.name for signal in signals])
    layout, actions = (Box(-np.inf, np.inf, rows.shape[1:], np.float64) for rows in (demos.observations, demos.actions))
    priced = price(demos, signals, Observations(layout), Actions.of(actions)).demonstrations
    if missing := [signal.name for signal in signals if signal.name not in priced.cost_names]:
        raise UserError(f"{demos.name} has no column '{missing[0]}'. Name it with --columns {missing[0]}=NAME.")
    return priced


def _check_sizes(demos: Demonstrations, layout: Observations, actions: Actions) -> None:
    for kind, found, wanted in (
        ("observation", demos.observations.shape[1], layout.names),
        ("action", demos.actions.shape[1], actions.names),
    ):
        if found != len(wanted):
            listed = ", ".join(wanted if len(wanted) <= 12 else [*wanted[:5], "...", wanted[-1]])
            raise UserError(
                f"{demos.name} has {found} {kind} columns, but the environment's {kind} has {len(wanted)} ({listed}). "
                "Were they recorded in this environment? --columns chooses among a table's columns."
            )


def _as_applied(demos: Demonstrations, actions: Actions, form: str | None) -> Demonstrations:
    if not form:
        return demos
    rows, columns = demos.actions.astype(np.float64), actions.quantities
    if form == "unit":
        stretched = actions.centre + actions.radius * rows
        rows[:, columns] = np.where(actions.whole, stretched.round(), stretched)[:, columns]
    rows[:, columns] = rows.clip(actions.low, actions.high)[:, columns]
    return replace(demos, actions=rows, action_form=None)


def _check_actions(demos: Demonstrations, actions: Actions) -> None:
    slack = np.where(actions.whole, 0, 1e-4 * actions.radius + 1e-7 * np.abs(actions.centre))  # a table's rounding
    outside = (demos.actions < actions.low - slack) | (demos.actions > actions.high + slack)
    if outside.any():
        column = outside.argmax() % outside.shape[1]
        fix = (
            "Check the order of the action columns, and where their numbering starts."
            if column in actions.chosen
            else "Give --demo-actions clip if actions were saved before clipping, or --demo-actions unit if they were "
            "saved in [-1, 1]. Otherwise check the action columns' order and units."
        )
        raise UserError(
            f"{first_place(demos, 'actions', outside)} is outside the action range, {actions.low[column]:g} to "
            f"{actions.high[column]:g}. {fix}"
        )
    if (fractional := (demos.actions % 1 != 0) & actions.whole).any():
        place = first_place(demos, "actions", fractional)
        raise UserError(f"{place} is not a whole number, but this action is discrete.")
