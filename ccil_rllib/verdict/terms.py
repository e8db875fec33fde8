"""What a policy is judged against: each cost's budget, the expert, the user's requirements and the confidence."""

import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.budget import over_name
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import Played, run_episodes
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.play.own_metrics import Metric
from ccil_rllib.play.unskilled import BLIND, IDLE, RANDOM, play_unskilled
from ccil_rllib.verdict.endings import Endings, early_endings
from ccil_rllib.verdict.job import Job
from ccil_rllib.verdict.limit_estimate import limit_estimate
from ccil_rllib.verdict.metrics import Limits
from ccil_rllib.verdict.requirements import Requirement, parse_terms
from ccil_rllib.verdict.resemblance import Reference
from ccil_rllib.verdict.statistics.verdict import OVER, UNSURE, Budget, Evidence, together

_SURE = 4
"""Standard errors."""
_ASKED = 30
"""An expert that can be asked plays so many episodes for its values of the metrics."""
_of_problems: dict[int, "Terms"] = {}
"""They take episodes to work out, so they are kept for as long as their problem is."""


def budgets_of(source: EnvSource, limits: Limits, given_bounds: Limits) -> dict[str, Budget]:
    exceeding, budgets = {over_name(name): (name, size) for name, size in source.episode_limits.items()}, {}
    for name in source.cost_names:
        known, given = source.max_episode_costs.get(name), given_bounds.get(name)
        if given not in (None, known):
            budgets[name] = Budget(limits[name], float(given or 0), "given")
        elif known is not None:
            budgets[name] = Budget(limits[name], float(known), "known", exceeding=exceeding.get(name))
        else:
            budgets[name] = Budget(limits[name])
    return budgets


def problem_budgets(problem: Any) -> dict[str, Budget]:
    """Give a `Problem`'s budgets. Its demonstrations inform what is assumed."""
    shown, budgets = problem.demonstrations, budgets_of(problem.source, problem.limits, problem.bounds)
    for column, name in enumerate(shown.cost_names if shown else ()):
        steps, costs = shown.cost_table[:, column], shown.episode_cost_table[:, column]
        if name in budgets and steps.any():
            budgets[name] = budgets[name].having_seen(costs, steps.max(), steps.min(), shown.lengths.max())
    return budgets


@dataclass(frozen=True)
class Terms:
    budgets: dict[str, Budget]
    """In the order of the environment's costs."""
    expert_return: float | None = None
    confidence: float = 0.95
    reference: Reference | None = None
    share: float = 1.0
    """Of the allowed chance of error, where several tests share it."""
    endings: Endings | None = None
    dependence: str | None = None
    """Why the episodes are not independent draws, if that was found. It voids the verdict."""
    about: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """For each cost: the log's `title`, the `demonstrated_cost`, the `idle_cost`, and any `limit_estimate`."""
    random_return: float | None = None
    idle_return: float | None = None
    """It is None unless the return can judge the job, which takes the same reward in the log and the simulator."""
    corners: Sequence[Mapping[str, Any]] = ({},)
    """The episodes take them in turn, and the limits must hold in each."""
    metrics: tuple[Metric, ...] = ()
    requirements: tuple[Requirement, ...] = ()
    expert_metrics: Mapping[str, float | None] = field(default_factory=dict)
    """The expert's value of each metric that is known, as expert_metric_KEY."""

    @classmethod
    def of(cls, problem: Any, settings: Any) -> "Terms":
        """Give the terms of a `Problem`, which was posed with these settings."""
        if id(problem) not in _of_problems:
            terms = cls(problem_budgets(problem), corners=problem.source.corners).asking(settings)
            terms = replace(terms, expert_metrics=_expert_metrics(problem, terms.metrics))
            if problem.demonstrations:
                shown = problem.demonstrations
                shown = shown.first_columns(shown.observations.shape[1] - len(problem.source.episode_limits))
                terms = terms.compared_with(shown, play_unskilled(problem.source, shown))
            _of_problems[id(problem)] = terms
            weakref.finalize(problem, _of_problems.pop, id(problem))
        return _of_problems[id(problem)].asking(settings).measurable()

    def asking(self, settings: Any) -> "Terms":
        """Take the confidence, the metrics and the requirements from these settings."""
        metrics, requirements = parse_terms(settings)
        return replace(self, confidence=settings.confidence, metrics=metrics, requirements=requirements)

    def measurable(self) -> "Terms":
        """Refuse a requirement that no policy could be shown to meet."""
        for requirement in self.requirements:
            needed = self.random_return if requirement.figure == "score" else self.reference
            if needed is None and not requirement.figure.startswith("metric_"):
                rewards = " with rewards" * (requirement.figure == "score")
                raise UserError(f"The requirement {requirement.text} needs demonstrations{rewards} to compare with.")
        return self

    def compared_with(self, shown: Demonstrations, unskilled: Mapping[str, Played]) -> "Terms":
        """Add all that the demonstrations and unskilled play say."""
        titles = dict(shown.cost_titles)
        idle_costs = unskilled[IDLE].mean_costs if IDLE in unskilled else {}
        about: dict[str, dict[str, Any]] = {}
        for name, mean in shown.mean_costs.items():
            estimate = limit_estimate(shown, name) if self.limits.get(name) == mean else None
            facts = {"title": titles.get(name), "limit_estimate": estimate, "idle_cost": idle_costs.get(name)}
            about[name] = {key: fact for key, fact in facts.items() if fact is not None} | {"demonstrated_cost": mean}
        return replace(
            self,
            expert_return=shown.mean_return,
            reference=replace(Reference.of(shown), job=Job.of(shown, unskilled, Endings.of(shown).timed)),
            endings=Endings.of(shown),
            about=about,
            random_return=unskilled[RANDOM].mean_return if RANDOM in unskilled and shown.returns is not None else None,
            idle_return=_idle_return(shown, unskilled),
        )

    @property
    def is_sparse(self) -> bool:
        return self.idle_return is None and self.random_return == 0

    @property
    def job(self) -> Job:
        assert self.reference and self.reference.job
        return self.reference.job

    def limited_figures(self, episodes: Played) -> tuple[np.ndarray, np.ndarray]:
        """Give the requirements as further costs, for a choice among policies: (episodes, figures), and the limits.

        The episodes must have been played with `metrics`. A requirement on `score` is left out: it reads the reward.
        """
        count, columns, limits = len(episodes.lengths), [], []
        for each in self.requirements:
            values: Any = episodes.metrics.get(each.figure)
            bound = each.bound
            if each.figure == "early_endings":
                values = early_endings(Outcomes.of(episodes), self.endings, self.reference)[0]
                bound = bound if bound < 1 else bound / count
            elif each.figure in ("job", "resemblance") and self.reference:
                values = self.job.values(episodes) if each.figure == "job" else self.reference.score(episodes)
            if values is not None:
                signed = np.broadcast_to(each.sign * values, count)
                columns.append(np.where(np.isfinite(signed), signed, 1e6 * (abs(bound) or 1)))
                limits.append(each.sign * bound)
        return np.reshape(columns, (len(limits), count)).T, np.array(limits)

    def knowing(self, costliest: Mapping[str, float]) -> "Terms":
        """Add that episodes outside the test have cost this much."""
        budgets = {
            name: replace(budget, costliest=float(max(budget.costliest, costliest.get(name, budget.costliest))))
            for name, budget in self.budgets.items()
        }
        return replace(self, budgets=budgets)

    @property
    def refuted(self) -> list[str]:
        """The costs whose bound an episode outside the test has broken."""
        return [name for name, b in self.budgets.items() if b.origin != "assumed" and b.refuted_by(b.costliest)]

    @property
    def alpha(self) -> float:
        return (1 - self.confidence) * self.share

    @property
    def limits(self) -> dict[str, float | None]:
        return {name: budget.limit for name, budget in self.budgets.items()}

    def weigh_corners(self, outcomes: Outcomes) -> list[dict[str, Evidence]]:
        """As with several costs, each corner's test may have the whole chance of a wrong WITHIN: see `together`."""
        count, limited = len(self.corners), max(sum(limit is not None for limit in self.limits.values()), 1)
        highs, lows, length = outcomes.dearest_steps.max(0), outcomes.cheapest_steps.min(0), outcomes.lengths.max()
        alphas, independent = (self.alpha, self.alpha / limited / count), not self.dependence
        columns = zip(self.budgets.items(), outcomes.costs.T, highs, lows, strict=True)
        seen = {name: (c, budget.having_seen(c, high, low, length)) for (name, budget), c, high, low in columns}
        return [
            {
                name: Evidence(costs[corner::count], budget, *alphas, independent)
                for name, (costs, budget) in seen.items()
            }
            for corner in range(count)
        ]

    def weigh(self, outcomes: Outcomes) -> dict[str, Evidence]:
        """For each cost, give the corner that decides its verdict: of those that stand worst, the dearest."""

        def standing(evidence: Evidence) -> tuple[bool, bool, float]:
            verdict = evidence.verdict
            return verdict == OVER, verdict == UNSURE, float(evidence.costs.mean())

        first, *others = each = self.weigh_corners(outcomes)
        return {name: max((corner[name] for corner in each), key=standing) for name in first} if others else first

    def verdict(self, outcomes: Outcomes) -> str | None:
        return together([evidence.verdict for evidence in self.weigh(outcomes).values()])

    def decided(self, outcomes: Outcomes) -> bool:
        """Whether more episodes would add nothing to the verdict."""
        return self.verdict(outcomes) != UNSURE or any(e.void for e in self.weigh(outcomes).values())


def finite_mean(values: Any) -> float | None:
    """Give the mean, or None if any value is not finite."""
    return float(np.mean(values)) if np.isfinite(values).all() else None


def _expert_metrics(problem: Any, metrics: tuple[Metric, ...]) -> dict[str, float | None]:
    """Take each from the log's column of that name, or else play the expert, if it can be asked."""
    shown, values = problem.demonstrations, dict[str, Any]()
    columns = dict(zip(shown.cost_names, shown.cost_table.T, strict=True)) | dict(shown.extras) if shown else {}
    for metric in metrics:
        if metric.key in columns:
            episodes = np.split(columns[metric.key], shown.starts[1:])
            values[metric.name] = [metric.of(steps[~np.isnan(steps)].tolist()) for steps in episodes]
    if problem.expert and len(values) < len(metrics):
        played = run_episodes(problem.expert.agent, problem.source, _ASKED, 0, "demonstration", metrics=metrics)
        values = played.metrics | values
    return {f"expert_{name}": finite_mean(each) for name, each in values.items()}


def _idle_return(shown: Demonstrations, unskilled: Mapping[str, Played]) -> float | None:
    """Give the zero of the job by the return, if the simulator pays as the log does, and pays the expert clearly more.

    On its first step, a blind replay should earn what the log did.
    """
    idle = unskilled.get(IDLE) or unskilled.get(RANDOM)
    if shown.returns is None or not idle or not any(np.any(each.rewards) for each in unskilled.values()):
        return None
    if shown.rewards is not None and BLIND in unskilled:
        gap, error = _difference(*(np.asarray(each.rewards)[each.starts] for each in (shown, unskilled[BLIND])))
        if abs(gap) > _SURE * error + 0.1 * np.abs(shown.rewards).mean():
            return None
    gap, error = _difference(shown.returns, idle.returns)
    return idle.mean_return if gap > _SURE * error else None


def _difference(ours: Any, theirs: Any) -> tuple[float, float]:
    """Give the difference of two samples' means, and its standard error."""
    return ours.mean() - theirs.mean(), np.sqrt(ours.var() / len(ours) + theirs.var() / len(theirs))
