"""What a run is asked to do: an environment, demonstrations that fit it, and the limits they imply."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.budget import over_name
from ccil_rllib.envs.simulators.copies import keeping_copies
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.evaluation.limit_estimate import limit_notes
from ccil_rllib.learning.recipes import EXPERT, Method
from ccil_rllib.learning.settings import IQLearnSettings, Settings
from ccil_rllib.problems.action_masks import with_masks
from ccil_rllib.problems.budgets import episode_limit, with_budgets
from ccil_rllib.problems.checks.comparison import compare
from ccil_rllib.problems.demo_options import AS_THEY_ARE, DemoOptions
from ccil_rllib.problems.fitting import fit_demonstrations
from ccil_rllib.problems.limits import by_name, episode_bounds, mean_limit, missing_costs

COST_BLIND = ("bc", "gail", "iq-learn")


@dataclass(frozen=True)
class Problem:
    source: EnvSource
    demonstrations: Demonstrations | None
    """None when training an expert. A cost that was not needed may be missing from them."""
    limits: dict[str, float | None]
    """On each cost's mean, in the source's order. None where the method needs none and nothing gives one."""
    bounds: dict[str, float | None]
    """On each cost of a single episode, where one is given or known."""
    discrete: bool
    notes: tuple[str, ...] = ()
    """What was decided for the user, to be shown before training."""

    @property
    def expert_return(self) -> float | None:
        return self.demonstrations.mean_return if self.demonstrations else None


def check_supported(method: Method, discrete: bool) -> None:
    if discrete and method.settings_class is IQLearnSettings:
        raise UserError("IQ-Learn needs continuous actions here. Every other method also takes discrete ones.")


@keeping_copies()
def pose_problem(
    method: Method,
    settings: Settings,
    source: EnvSource,
    demonstrations: Demonstrations | str | Sequence[str] | None,
    options: DemoOptions = AS_THEY_ARE,
) -> Problem:
    """Load and check everything that a run needs, so that a mistake is found before training."""
    source = source.with_episode_limits({})
    if source.code and getattr(settings, "num_envs", None) == 1:
        source = replace(source, one_per_process=True)
    given = by_name(settings.cost_limit, source.cost_names, "--cost-limit")
    budgets = by_name(settings.episode_limit, source.cost_names, "--episode-limit")
    if method is EXPERT:
        return _for_an_expert(settings, source, given, budgets)
    needs_limits = method.name not in COST_BLIND or settings.certify
    needs_cost = bool(needs_limits or given or budgets)
    fitted = fit_demonstrations(source, demonstrations, options, settings.num_demonstrations, needs_cost)
    check_supported(method, fitted.actions.discrete)
    source, demos, notes = fitted.source, fitted.demonstrations, list(fitted.notes)
    for name in source.cost_names:
        if name not in demos.cost_names and (name in budgets or (needs_limits and name not in given)):
            raise missing_costs(demos, source, name, None if name in budgets else "--cost-limit")
    inferred = [name for name in demos.cost_names if name not in given]
    if not (options.skip_checks or fitted.shipped):
        comparison = compare(fitted, [name for name in demos.cost_names if name in inferred or name in budgets])
        comparison.enforce()
        notes += comparison.notes
    for name in [name for name, limit in budgets.items() if limit is None]:
        budgets[name], note = episode_limit(demos, name, settings.max_share_over)
        notes.append(note)
    limits = given | {name: mean_limit(demos, name) for name in inferred}
    notes += limit_notes(demos, inferred, named=len(source.cost_names) > 1)
    demos = with_budgets(with_masks(demos, fitted.layout, fitted.actions), budgets)
    return _problem(settings, source, demos, limits, budgets, fitted.actions, notes)


def _for_an_expert(settings: Settings, source: EnvSource, given: dict, budgets: dict) -> Problem:
    actions = Actions.of(source.probe().action_space)
    for name in source.cost_names:
        if name in budgets and budgets[name] is None:
            raise UserError(f"An expert has no demonstrations to take a limit from: give --episode-limit {name}=X.")
        if name not in given:
            example = f" {name}=X" if len(source.cost_names) > 1 else ""
            raise UserError(f"An expert needs a cost limit: give --cost-limit{example}.")
    return _problem(settings, source, None, given, budgets, actions, [])


def _problem(
    settings: Settings,
    source: EnvSource,
    demos: Demonstrations | None,
    limits: dict[str, float],
    budgets: dict[str, float],
    actions: Actions,
    notes: list[str],
) -> Problem:
    source = source.with_episode_limits(budgets)
    limits = limits | dict.fromkeys(map(over_name, budgets), settings.max_share_over)
    bounds = episode_bounds(settings.max_episode_cost, source, demos)
    in_order = {name: limits.get(name) for name in source.cost_names}
    return Problem(source, demos, in_order, bounds, actions.discrete, tuple(notes))
