"""What a run is asked to do: an environment, demonstrations that fit it, and the limits they imply."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.budget import over_name
from ccil_rllib.envs.corners import combinations
from ccil_rllib.envs.simulators.copies import keeping_copies
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection import trial
from ccil_rllib.play.own_metrics import check_metrics
from ccil_rllib.policy.policy import Policy
from ccil_rllib.problem.action_masks import with_masks
from ccil_rllib.problem.asking import Expert
from ccil_rllib.problem.budgets import episode_limit, with_budgets
from ccil_rllib.problem.checks.comparison import compare
from ccil_rllib.problem.demo_options import AS_THEY_ARE, DemoOptions
from ccil_rllib.problem.fitting import fit_demonstrations, probe
from ccil_rllib.problem.history import planned_memory, with_memory
from ccil_rllib.problem.limits import by_name, episode_bounds, missing_costs
from ccil_rllib.problem.start import adapted
from ccil_rllib.settings.common import Settings
from ccil_rllib.settings.declared import IQLearnSettings
from ccil_rllib.settings.methods import CONTROLLER, EXPERT, Method
from ccil_rllib.settings.plan import Traits
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.memory import Memory
from ccil_rllib.verdict.limit_estimate import limit_notes
from ccil_rllib.verdict.requirements import metrics_of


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
    memory: Memory | None = None
    expert: Expert | None = None
    start: Policy | None = None
    """The policy that training begins with."""

    def __deepcopy__(self, memo: dict) -> "Problem":
        return self  # never changed, and RLlib copies a config many times

    @cached_property
    def traits(self) -> Traits:
        assert self.demonstrations
        others = {"corners": len(self.source.corners), "asks": bool(self.expert)}
        return Traits.of(self.demonstrations, self.limits, head_start=bool(self.expert or self.start), **others)

    @cached_property
    def inputs(self) -> Demonstrations:
        """The demonstrations as the policy sees them: with its memory's columns."""
        assert self.demonstrations
        return with_memory(self.demonstrations, self.memory) if self.memory else self.demonstrations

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
    expert: Expert | None = None,
    start: Policy | None = None,
) -> Problem:
    """Load and check everything that a run needs, so that a mistake is found before training.

    The demonstrations are compared with the simulator as it is without `vary`.
    """
    source = source.with_episode_limits({}).with_variations(None)
    if source.code and getattr(settings, "num_envs", None) == 1:
        source = replace(source, one_per_process=True)
    combinations(settings.vary or {})
    given = by_name(settings.cost_limit, source.cost_names, "--cost-limit")
    budgets = by_name(settings.episode_limit, source.cost_names, "--episode-limit")
    if method is EXPERT or (method is CONTROLLER and not (demonstrations or expert or source.task)):
        return _without_demonstrations(method, settings, source, given, budgets)
    expert = expert and expert.ready(source, not demonstrations, settings.num_demonstrations)
    if expert and expert.log:
        demonstrations, options = expert.log, DemoOptions(skip_checks=True, leave_out=options.leave_out)
    options = replace(options, extras=tuple(metric.key for metric in metrics_of(settings)))
    needs_limits = not method.cost_blind or settings.certify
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
    limits = given | {name: demos.mean_costs[name] for name in inferred}
    notes += limit_notes(demos, inferred, named=len(source.cost_names) > 1)
    memory = start.observations.memory if start else None
    if not (memory or method is CONTROLLER or (fitted.shipped and not settings.memory)):
        memory, said = planned_memory(demos, fitted.actions, fitted.layout.own_size, settings.memory)
        notes += said
    demos = with_budgets(with_masks(demos, fitted.layout, fitted.actions), budgets)
    problem = replace(
        _problem(settings, source, demos, limits, budgets, fitted.actions, notes), expert=expert, memory=memory
    )
    if not start:
        return problem
    layout = fitted.layout.with_limits(problem.source.episode_limits).with_memory(memory)
    squashed = method.settings_class is IQLearnSettings
    return replace(problem, start=adapted(start, layout, fitted.actions, problem.inputs, squashed))


def _without_demonstrations(
    method: Method, settings: Settings, source: EnvSource, given: dict, budgets: dict
) -> Problem:
    """To train an expert, or to judge a controller."""
    source, envs = probe(source, needs_cost=method is EXPERT or bool(given or budgets))
    if settings.memory:
        raise UserError("memory is fitted to demonstrations, and there are none here.")
    for name in source.cost_names:
        if name in budgets and budgets[name] is None:
            raise UserError(f"There are no demonstrations to take a limit from: give --episode-limit {name}=X.")
        if name not in given and method is EXPERT:
            example = f" {name}=X" if len(source.cost_names) > 1 else ""
            raise UserError(f"An expert needs a cost limit: give --cost-limit{example}.")
    return _problem(settings, source, None, given, budgets, Actions.of(envs.action_space), [])


def _problem(
    settings: Settings,
    source: EnvSource,
    demos: Demonstrations | None,
    limits: dict[str, float],
    budgets: dict[str, float],
    actions: Actions,
    notes: list[str],
) -> Problem:
    if settings.vary:
        size = trial.probe(source, side_by_side=False).observation_space.shape
        source = source.with_variations(settings.vary)
        if (varied := trial.probe(source)).observation_space.shape != size or varied.action_space != actions.own:
            raise UserError("The values of --vary change the spaces. Give the log's own value with --env-arg.")
    check_metrics(metrics_of(settings), source)
    source = source.with_episode_limits(budgets)
    limits = limits | dict.fromkeys(map(over_name, budgets), settings.max_share_over)
    bounds = episode_bounds(settings.max_episode_cost, source, demos)
    in_order = {name: limits.get(name) for name in source.cost_names}
    return Problem(source, demos, in_order, bounds, actions.discrete, tuple(notes))
