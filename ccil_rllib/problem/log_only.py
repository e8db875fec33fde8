"""A problem that has a log and no simulator. Its spaces come from the log."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
from gymnasium import spaces

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.simulators.costs import Costs
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError, warn
from ccil_rllib.problem.checks.unlike import check_episodes
from ccil_rllib.problem.demo_options import DemoOptions, find_demonstrations
from ccil_rllib.problem.fitting import price_alone
from ccil_rllib.problem.history import planned_memory
from ccil_rllib.problem.limits import by_name
from ccil_rllib.problem.problem import Problem
from ccil_rllib.settings.common import Settings
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations

_MOST_CHOICES = 16


def _no_simulator() -> NoReturn:
    raise UserError("This needs a simulator. Give --env in place of --no-simulator.")


def absent_simulator(cost: Costs) -> EnvSource:
    """It names the costs, and cannot be built."""
    return EnvSource.from_factory("no-simulator", _no_simulator, cost)


def is_absent(source: EnvSource) -> bool:
    return source.factory is _no_simulator


def pose_log(settings: Settings, source: EnvSource, paths: str | Sequence[str], options: DemoOptions) -> Problem:
    """The log needs no costs, unless one is named or limited."""
    given = by_name(settings.cost_limit, source.cost_names, "--cost-limit")
    if given or source.cost:
        demos = price_alone(paths, options, [signal.reference or signal.name for signal in source.signals])
    else:
        demos = find_demonstrations(paths, options, source.cost_names)
    if settings.num_demonstrations:
        demos = demos.select(np.arange(len(demos.lengths))[: settings.num_demonstrations])
    unlike = None if options.skip_checks else check_episodes(demos)
    if unlike:
        warn(unlike.text)
    layout, actions = logged_spaces(demos)
    memory, notes = planned_memory(demos, actions, layout.own_size, settings.memory)
    limits = dict.fromkeys(source.cost_names) | demos.mean_costs | given
    return Problem(source, demos, limits, dict.fromkeys(limits), actions.discrete, tuple(notes), memory)


def logged_spaces(demos: Demonstrations) -> tuple[Observations, Actions]:
    """Observations are flat. Actions have the narrowest space that holds the log's, so that the policy never goes
    beyond them. A column of a few whole numbers is a choice."""
    low, high = demos.actions.min(0), demos.actions.max(0)
    whole = (demos.actions % 1 == 0).all(0) & (low < high) & (high - low < _MOST_CHOICES)
    mask_size = 0 if demos.action_masks is None else demos.action_masks.shape[1]
    space: spaces.Space
    if mask_size and len(low) == 1:  # the mask also shows the choices that were never taken
        space = spaces.Discrete(mask_size, start=int(np.clip(0, high[0] + 1 - mask_size, low[0])))
    elif whole.any():
        columns = [
            spaces.Discrete(int(b - a) + 1, start=int(a)) if is_whole else spaces.Box(a, b, (), np.float32)
            for a, b, is_whole in zip(low, high, whole, strict=True)
        ]
        space = spaces.Tuple(columns) if len(columns) > 1 else columns[0]
    else:
        space = spaces.Box(low, high, dtype=np.float32)
    actions = Actions.of(space)
    if mask_size not in (0, actions.counts.sum()):
        raise UserError(f"{demos.name} has {mask_size} mask columns, but only shows {actions.counts.sum()} choices.")
    own = spaces.Box(-np.inf, np.inf, demos.observations.shape[1:], np.float64)
    return Observations(own, mask_size=mask_size), actions
