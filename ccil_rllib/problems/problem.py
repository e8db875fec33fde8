"""What a run is asked to do: an environment, demonstrations that fit it, and the limit they imply."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats import load_demonstrations
from ccil_rllib.demos.validation import check_contents, check_spaces, check_whole
from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.catalog import find_task
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.learning.recipes import EXPERT, Method
from ccil_rllib.learning.settings import IQLearnSettings, Settings
from ccil_rllib.problems.experts import task_demonstrations


@dataclass(frozen=True)
class Problem:
    source: EnvSource
    demonstrations: Demonstrations | None
    """None when training an expert."""
    limit: float
    discrete: bool

    @property
    def expert_return(self) -> float | None:
        return self.demonstrations.mean_return if self.demonstrations else None


def check_supported(method: Method, discrete: bool) -> None:
    if discrete and method.settings_class is IQLearnSettings:
        raise UserError("IQ-Learn needs continuous actions here. Every other method also takes discrete ones.")


def pose_problem(
    method: Method,
    settings: Settings,
    source: EnvSource,
    demonstrations: Demonstrations | str | None,
    allow_pickle: bool = False,
) -> Problem:
    """Load and check everything that a run needs, so that a mistake is found before training."""
    envs = source.probe()
    discrete = Actions.of(envs.action_space).discrete
    check_supported(method, discrete)
    if method is EXPERT:
        if settings.cost_limit is None:
            raise UserError("An expert needs a cost limit: give --cost-limit.")
        return Problem(source, None, settings.cost_limit, discrete)
    if demonstrations is None and not source.task:
        raise UserError(f"{source.label} has no shipped expert: give --demos, or train one with `ccil expert`.")
    if not isinstance(demonstrations, Demonstrations):
        demonstrations = find_demonstrations(demonstrations or source.name, allow_pickle)
    check_contents(demonstrations)
    if count := settings.num_demonstrations:
        if count > len(demonstrations.lengths):
            raise UserError(f"num_demonstrations is {count}, but there are {len(demonstrations.lengths)} episodes.")
        demonstrations = demonstrations.select(np.arange(count))
    check_spaces(demonstrations, envs)
    if settings.cost_limit is not None:
        return Problem(source, demonstrations, settings.cost_limit, discrete)
    check_whole(demonstrations, envs.horizon, can_terminate=not source.task or source.task.can_fall)
    if demonstrations.mean_cost < 0:
        raise UserError(f"{demonstrations.name}: the mean episode cost is negative. Is the cost's sign right?")
    return Problem(source, demonstrations, demonstrations.mean_cost, discrete)


def find_demonstrations(reference: str, allow_pickle: bool = False) -> Demonstrations:
    """A file or folder, or the name of a task with a shipped expert."""
    if (task := find_task(reference)) and not Path(reference).is_file():
        return task_demonstrations(task)
    return load_demonstrations(reference, allow_pickle)
