"""How far under its limits a policy must be for a test of affordable length to prove it."""

import math

from ccil_rllib.errors import UserError
from ccil_rllib.problem.problem import Problem
from ccil_rllib.text import figure
from ccil_rllib.verdict.sequential import PATIENCE
from ccil_rllib.verdict.statistics.planning import affordable, planned, provable_gap, provable_mean, share_of
from ccil_rllib.verdict.statistics.verdict import Evidence
from ccil_rllib.verdict.terms import Terms, problem_budgets


def tightening(evidence: Evidence, episode_length: float) -> float:
    """Give the share by which a failing cost's target falls: as much as the cost stood above a provable mean."""
    mean = evidence.costs.mean()
    wanted = provable_mean(evidence.budget, evidence.costs.std(), evidence.alpha, planned(episode_length))
    return float(min(max((mean - wanted) / abs(mean) if mean else 0, 0.05), 0.4))


def episode_length(problem: Problem) -> float:
    assert problem.demonstrations
    return float(problem.demonstrations.lengths.mean())


def first_targets(problem: Problem, terms: Terms) -> dict[str, float]:
    """Until the policy's own spread is known, the demonstrations' stands in."""
    shown = problem.demonstrations
    assert shown
    spreads = dict(zip(shown.cost_names, map(float, shown.episode_cost_table.std(0)), strict=True))
    targets = {}
    for name, budget in terms.budgets.items():
        if (limit := budget.limit) is not None:
            spread = math.sqrt(limit * (1 - limit)) if budget.exceeding else spreads.get(name, 0.0)
            targets[name] = provable_mean(budget, spread, terms.alpha, planned(episode_length(problem)))
    return targets


def check_bounds(terms: Terms, what: str) -> None:
    for name in terms.refuted:
        budget = terms.budgets[name]
        raise UserError(
            f"{what} has a {name} of {budget.costliest:.6g}, so {budget.bound:.6g} is not the most that an episode can "
            "cost. Give a true bound with --max-episode-cost."
        )


def check_certifiable(problem: Problem, confidence: float) -> None:
    """Refuse what no policy could pass, and what would rest on a guess."""
    shown = problem.demonstrations
    if not shown:
        raise UserError("Only imitation runs are certified. Test an expert with `ccil evaluate`.")
    terms = Terms(problem_budgets(problem), confidence=confidence)
    costliest = dict(zip(shown.cost_names, shown.episode_cost_table.max(0), strict=True))
    check_bounds(terms.knowing(costliest), "A demonstration")
    check_terms(terms, episode_length(problem))


def check_terms(terms: Terms, length: float) -> None:
    """`length` is that of an episode."""
    limited = {name: budget for name, budget in terms.budgets.items() if budget.limit is not None}
    if not limited:
        raise UserError("There is no limit to certify: no demonstrations with costs give one. Give --cost-limit.")
    check_bounds(terms, "An earlier episode")
    per_episode = {budget.exceeding[0] for budget in limited.values() if budget.exceeding}
    most = PATIENCE * affordable(length)
    for name, budget in limited.items():
        assert budget.limit is not None
        named = f"{name}=" if len(terms.budgets) - len(per_episode) > 1 else ""
        if budget.origin == "assumed" and name not in per_episode:
            raise UserError(
                f"A certificate needs the most that one episode's {name} can be, since no number of episodes rules "
                f"out a rare, large cost. Give it with --max-episode-cost {named}B."
            )
        least = provable_gap(budget.bound - budget.limit, 0, terms.alpha * share_of(1), most)
        if 0 <= budget.limit < budget.floor + least:
            flag = "--max-share-over" if budget.exceeding else "--cost-limit, or a smaller --max-episode-cost"
            raise UserError(
                f"A limit of {figure(budget.limit)} on {name} cannot be proven: where an episode may cost "
                f"{figure(budget.bound)}, even {most:,} episodes that cost nothing only show a mean under {least:.2g}. "
                f"Give a larger {flag}."
            )
