"""Bringing demonstrations into an environment's terms: its sizes, its actions' units and its costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from gymnasium.spaces import Box

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.request import listed
from ccil_rllib.demos.validation import first_place
from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.simulators.adapter import NoCostSignal
from ccil_rllib.envs.simulators.copies import keeping_copies
from ccil_rllib.envs.simulators.costs import parse_signals
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection import trial
from ccil_rllib.problem.action_masks import masks_apart
from ccil_rllib.problem.demo_options import DemoOptions, find_demonstrations
from ccil_rllib.problem.pricing import NO_COST, price
from ccil_rllib.problem.stacking import stacked
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations
from ccil_rllib.spaces.parts import parts

_PICTURE_SIDE, _PICTURE_VALUES = 24, 1000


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
    layout: Observations


def probe(source: EnvSource, needs_cost: bool, side_by_side: bool = True) -> tuple[EnvSource, EnvBatch]:
    """An environment that reports no cost will do, if none was named and none is needed."""
    try:
        return source, trial.probe(source, side_by_side)
    except NoCostSignal:
        if needs_cost or source.cost or source.further_signals:
            raise
    source = source.with_cost(NO_COST)
    return source, trial.probe(source, side_by_side)


@keeping_copies()
def fit_demonstrations(
    source: EnvSource,
    given: Demonstrations | str | Sequence[str] | None,
    options: DemoOptions,
    count: int | None = None,
    needs_cost: bool = False,
) -> Fitted:
    """The first `count` episodes. Without any that are `given`, those of the task's shipped expert."""
    if not given and not (source.built_in and source.max_episode_costs.keys() >= set(source.cost_names)):
        trial.probe(source)
        if source.built_in:
            raise UserError(
                f"The shipped expert of {source.name} kept to that task's own cost only. Give --demos, "
                f"or --demos {source.name} to compute your cost functions on its episodes."
            )
        raise UserError(f"{source.label} has no shipped expert: give --demos, or train one with `ccil expert`.")
    probed, envs = probe(source, needs_cost)
    demos = find_demonstrations(given or source.name, options, source.cost_names, envs.horizon)
    source = probed if probed is source or not demos.cost_names else probe(source, needs_cost=True)[0]
    if count and count > len(demos.lengths):
        raise UserError(f"num_demonstrations is {count}, but there are {len(demos.lengths)} episodes.")
    demos = demos.select(np.arange(count)) if count else demos
    layout, actions = Observations.of(envs.observation_space), Actions.of(envs.action_space)
    if not options.skip_checks:
        _check_no_pictures(source, layout)
    demos = masks_apart(demos, layout)
    if layout.own_size % demos.observations.shape[1]:  # or it may be a log of single frames
        _check_size(demos, "observation", demos.observations, layout.names[: layout.own_size])
    _check_size(demos, "action", demos.actions, actions.names)
    demos = _as_applied(demos, actions, options.actions or demos.action_form)
    _check_actions(demos, actions)
    demos, stacking = stacked(demos, source, layout)
    _check_size(demos, "observation", demos.observations, layout.names[: layout.own_size])
    cutting = [f"The log is cut into {len(demos.lengths)} episodes of {demos.lengths.max()} steps."] * demos.is_cut
    demos, priced, notes = price(demos, source.signals, Observations(layout.own), actions)
    return Fitted(source, demos, actions, priced, cutting + stacking + notes, not given and not options.actions, layout)


def price_alone(references: Sequence[str], options: DemoOptions, costs: Sequence[str]) -> Demonstrations:
    """With no environment to say otherwise, a cost function gets flat rows."""
    signals = parse_signals(costs, None)
    demos = find_demonstrations(references, options, [signal.name for signal in signals])
    layout, actions = (Box(-np.inf, np.inf, rows.shape[1:], np.float64) for rows in (demos.observations, demos.actions))
    priced = price(demos, signals, Observations(layout), Actions.of(actions))[0]
    if missing := [signal.name for signal in signals if signal.name not in priced.cost_names]:
        raise UserError(f"{demos.name} has no column '{missing[0]}'. Name it with --columns {missing[0]}=NAME.")
    return priced


def _check_no_pictures(source: EnvSource, layout: Observations) -> None:
    for name, part in parts(layout.own):
        shape = part.shape or ()
        if sum(side >= _PICTURE_SIDE for side in shape) >= 2 and np.prod(shape) >= _PICTURE_VALUES:
            raise UserError(
                f"{source.label}'s observation{f' {name}' * bool(name)} is a picture of {' x '.join(map(str, shape))} "
                "values, which is too large: the networks have no convolutions. Observe the simulator's state, or "
                "features from an encoder, in the log too. To train on the raw pixels anyway, give --skip-checks."
            )


def _check_size(demos: Demonstrations, kind: str, rows: np.ndarray, wanted: list[str]) -> None:
    if rows.shape[1] != len(wanted):
        raise UserError(
            f"{demos.name} has {rows.shape[1]} {kind} columns, but the environment's {kind} has {len(wanted)} "
            f"({listed(wanted, 12)}). Were they recorded in it? --columns chooses among a table's columns."
        )


def _as_applied(demos: Demonstrations, actions: Actions, form: str | None) -> Demonstrations:
    if not form:
        return demos
    rows, columns = demos.actions.astype(np.float64), actions.quantities
    if form == "unit":
        rows = actions.stretched(rows)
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
            else "Give --demo-actions clip if they were saved before clipping, or --demo-actions unit if they were "
            "saved in [-1, 1]. Otherwise check their order and units, and whether they are absolute or relative."
        )
        raise UserError(
            f"{first_place(demos, 'actions', outside)} is outside the action range, {actions.low[column]:g} to "
            f"{actions.high[column]:g}. {fix}"
        )
    if (fractional := (demos.actions % 1 != 0) & actions.whole).any():
        place = first_place(demos, "actions", fractional)
        raise UserError(f"{place} is not a whole number, but this action is discrete.")
