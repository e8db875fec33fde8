"""What a run is asked to do: an environment, demonstrations that fit it, and the limits they imply."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import check_contents, check_spaces, check_whole
from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.learning.recipes import EXPERT, Method
from ccil_rllib.learning.settings import IQLearnSettings, Settings
from ccil_rllib.problems import demo_options
from ccil_rllib.problems.demo_options import DemoOptions
from ccil_rllib.problems.limits import by_name

__all__ = ["DemoOptions", "Problem", "check_supported", "pose_problem"]


@dataclass(frozen=True)
class Problem:
    source: EnvSource
    demonstrations: Demonstrations | None
    """None when training an expert."""
    limits: dict[str, float | None]
    """On each cost's mean, in the source's order. None where the method needs none and nothing gives one."""
    bounds: dict[str, float | None]
    """On each cost of a single episode, where one is given or known."""
    discrete: bool
    notes: tuple[str, ...] = ()
    """What was decided for the user, to be shown before training."""

    @property
    def limit(self) -> float:
        return next(iter(self.limits.values()))  # type: ignore[return-value]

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
    demonstrations: Demonstrations | str | Sequence[str] | None,
    options: DemoOptions = DemoOptions(),  # noqa: B008
) -> Problem:
    """Load and check everything that a run needs, so that a mistake is found before training."""
    if isinstance(options, bool):
        options = DemoOptions(allow_pickle=options)
    envs = source.probe()
    discrete = Actions.of(envs.action_space).discrete
    check_supported(method, discrete)
    names = envs.cost_names
    given = by_name(settings.cost_limit, names, "--cost-limit")
    bounds = dict.fromkeys(names) | by_name(settings.max_episode_cost, names, "--max-episode-cost")
    if method is EXPERT:
        if settings.cost_limit is None:
            raise UserError("An expert needs a cost limit: give --cost-limit.")
        return Problem(source, None, dict(given), bounds, discrete)
    if demonstrations is None and not source.task:
        raise UserError(f"{source.label} has no shipped expert: give --demos, or train one with `ccil expert`.")
    if not isinstance(demonstrations, Demonstrations):
        demonstrations = demo_options.find_demonstrations(demonstrations or source.name, options, names)
    check_contents(demonstrations)
    if count := settings.num_demonstrations:
        if count > len(demonstrations.lengths):
            raise UserError(f"num_demonstrations is {count}, but there are {len(demonstrations.lengths)} episodes.")
        demonstrations = demonstrations.select(np.arange(count))
    check_spaces(demonstrations, envs)
    if settings.cost_limit is not None:
        return Problem(source, demonstrations, dict(given), bounds, discrete)
    check_whole(demonstrations, envs.horizon, can_terminate=not source.task or source.task.can_fall)
    if demonstrations.mean_cost < 0:
        raise UserError(f"{demonstrations.name}: the mean episode cost is negative. Is the cost's sign right?")
    return Problem(source, demonstrations, {names[0]: demonstrations.mean_cost}, bounds, discrete)


def find_demonstrations(reference: str, allow_pickle: bool = False) -> Demonstrations:
    return demo_options.find_demonstrations(reference, DemoOptions(allow_pickle=allow_pickle))
