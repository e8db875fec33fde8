"""What a set of episodes says about a policy, with its uncertainty."""

import decimal
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.text import figure
from ccil_rllib.verdict.endings import count_early_endings, ending_warnings
from ccil_rllib.verdict.gate import TOLERANCE, gate, mean_of
from ccil_rllib.verdict.metrics import excess, penalty, score, why_undefined, worst_cost
from ccil_rllib.verdict.statistics.intervals import interval
from ccil_rllib.verdict.statistics.planning import planned, provable_limit, share_of
from ccil_rllib.verdict.statistics.verdict import OVER, UNSURE, WITHIN, Evidence, together
from ccil_rllib.verdict.terms import Terms, finite_mean

# The top level of an assessment repeats these of the worst cost.
_OF_THE_WORST = (
    "cost", "cost_interval", "cost_lower_bound", "cost_upper_bound", "max_episode_cost", "bound_origin",
    "share_over_limit", "above_limit",
)  # fmt: skip


class Assessment(TypedDict):
    """The judge's result, as summaries store it. These keys decide something; docs/verdict.md has the other figures."""

    passed: bool
    failures: list[str]
    """Each reason why it did not pass the gate, as a sentence."""
    verdict: str | None
    void: bool
    episodes: int
    costs: dict[str, dict[str, Any]]
    job: float | None
    job_test: dict[str, Any] | None
    requirements: list[dict[str, Any]]
    notes: list[str]
    form: NotRequired[str]
    certified: NotRequired[bool]


def assess(episodes: Demonstrations, terms: Terms) -> Assessment:
    return assess_outcomes(Outcomes.of(episodes), terms, episodes)


def assess_outcomes(outcomes: Outcomes, terms: Terms, sample: Demonstrations | None = None) -> Assessment:
    """`sample` has the steps of some of the episodes, for their job and their resemblance."""
    evidence = terms.weigh(outcomes)
    fresh = (1 - terms.confidence) * share_of(1), planned(outcomes.lengths.mean())
    costs = {name: {**_describe(each, *fresh), **terms.about.get(name, {})} for name, each in evidence.items()}
    means = {name: cost["cost"] for name, cost in costs.items()}
    worst, needed = costs[worst_cost(means, terms.limits)], episodes_needed(evidence.values())
    result = {
        **_means(outcomes, slice(None)),
        "expert_return": terms.expert_return,
        "random_return": terms.random_return,
        # A reward that unskilled play never earns only shows here.
        "idle_return": 0.0 if terms.is_sparse and outcomes.returns.any() else terms.idle_return,
        "expert_cost": worst["limit"],
        "demonstrated_cost": worst.get("demonstrated_cost"),
        **{key: worst[key] for key in _OF_THE_WORST},
        **score(float(outcomes.returns.mean()), means, terms.expert_return, terms.limits, terms.random_return),
        **_likeness(terms, sample, penalty(means, terms.limits)),
        **{name: value for name, value in terms.expert_metrics.items() if name[len("expert_") :] in outcomes.metrics},
        **count_early_endings(outcomes, terms.endings, terms.reference),
        "verdict": together([cost["verdict"] for cost in costs.values()]),
        "confidence": terms.confidence,
        "void": any(cost["void"] for cost in costs.values()),
        "episodes_needed": needed and needed * len(terms.corners),
        "costs": costs,
    }
    if terms.corners[0]:
        result["variations"] = list(_variations(outcomes, terms, *fresh))
    result["requirements"] = [requirement.check(result) for requirement in terms.requirements]
    return cast(Assessment, result | gate(result) | {"notes": list(_notes(result, outcomes, terms))})


def _means(outcomes: Outcomes, episodes: slice) -> dict[str, Any]:
    """Give the return and each metric, with its interval. A value that is not finite leaves its mean undefined."""
    figures: dict[str, Any] = {"episodes": len(outcomes.returns[episodes])}
    for name, values in ({"return": outcomes.returns} | outcomes.metrics).items():
        mean = finite_mean(values[episodes])
        figures |= {name: mean, f"{name}_interval": None if mean is None else interval(values[episodes])}
    return figures


def _likeness(terms: Terms, sample: Demonstrations | None, charged: float | None) -> dict[str, Any]:
    figures: dict[str, Any] = dict.fromkeys(["resemblance", "job", "job_interval"])
    if terms.reference and sample:
        figures["resemblance"] = terms.reference.score(sample)
        if terms.reference.job and terms.job.telling:
            values = terms.job.values(sample)
            figures |= {"job": float(values.mean()), "job_interval": interval(values)}
    job = figures["resemblance"] if figures["job"] is None else figures["job"]
    for name, value in (("resemblance", figures["resemblance"]), ("job", job)):
        figures[f"penalized_{name}"] = None if None in (value, charged) else value - charged
    return figures


def _variations(outcomes: Outcomes, terms: Terms, alpha: float, episodes: int) -> Iterator[dict[str, Any]]:
    """Give each corner's own figures."""
    for number, evidence in enumerate(terms.weigh_corners(outcomes)):
        costs = {name: _describe(each, alpha, episodes) for name, each in evidence.items()}
        worst = costs[worst_cost({name: cost["cost"] for name, cost in costs.items()}, terms.limits)]
        yield {
            "env_args": dict(terms.corners[number]),
            **_means(outcomes, slice(number, None, len(terms.corners))),
            **{key: worst[key] for key in ("cost", "cost_interval", "cost_upper_bound")},
            "verdict": together([cost["verdict"] for cost in costs.values()]),
            "costs": costs,
        }


def _describe(evidence: Evidence, alpha: float, episodes: int) -> dict[str, Any]:
    """A fresh test would have this chance of error and about this many episodes."""
    costs, budget, verdict = evidence.costs, evidence.budget, evidence.verdict
    mean, limit = float(costs.mean()), budget.limit
    provable = provable_limit(mean, float(costs.std()), len(costs), budget.bound, alpha, episodes)
    return {
        "cost": mean,
        "limit": limit,
        "verdict": verdict,
        "cost_interval": interval(costs),
        "cost_lower_bound": evidence.lower_bound,
        "cost_upper_bound": evidence.upper_bound,
        "max_episode_cost": budget.bound,
        "bound_origin": budget.origin,
        "min_episode_cost": budget.floor,
        "costliest_episode": float(costs.max()),
        "costliest_seen": max(float(costs.max()), budget.costliest),
        "void": evidence.void,
        "share_over_limit": None if limit is None else float((costs > limit).mean()),
        "above_limit": None if limit is None else mean > limit,
        "episodes_needed": episodes_needed([evidence]),
        "provable_limit": None if evidence.void else _rounded_up(provable),
        **({"episode_limit": budget.exceeding[1], "of": budget.exceeding[0]} if budget.exceeding else {}),
    }


def _rounded_up(value: float) -> float:
    return float(decimal.Context(3, decimal.ROUND_CEILING).create_decimal(repr(value)))


def provable_notes(result: Mapping[str, Any]) -> list[str]:
    """For an assessment whose test was given up, or failed: which limits could have been certified."""
    notes, named = [], sum("of" not in cost for cost in result["costs"].values()) > 1
    for name, cost in result["costs"].items():
        if cost["verdict"] in (OVER, UNSURE) and (limit := cost["provable_limit"]) and limit > cost["limit"]:
            flag = "--max-share-over " if "of" in cost else f"--cost-limit {f'{name}=' if named else ''}"
            notes.append(f"A limit of {limit:g} on {name} could probably have been certified: {flag}{limit:g}.")
    return notes


def episodes_needed(evidence: Iterable[Evidence]) -> int | None:
    """Roughly, in all, for an undecided verdict. One cost that is over decides; to be within, all must be."""
    verdicts = [(each, each.verdict) for each in evidence]
    if together([verdict for _, verdict in verdicts]) != UNSURE or any(each.void for each, _ in verdicts):
        return None
    undecided = [each for each, verdict in verdicts if verdict == UNSURE]
    count = min(filter(None, (each.needed(OVER) for each in undecided)), default=None)
    if not count and all(counts := [each.needed(WITHIN) or 0 for each in undecided]):
        count = max(counts)
    return count and max(int(float(f"{count:.2g}")), len(undecided[0].costs) + 1)


def _notes(result: dict[str, Any], outcomes: Outcomes, terms: Terms) -> Iterator[str]:
    if terms.dependence:
        yield f"The verdict is void. {terms.dependence}"
    for name, cost in result["costs"].items():
        yield from _cost_notes(name, cost, len(result["costs"]) > 1)
    if result["episodes_needed"]:
        yield f"If further episodes are like these, about {result['episodes_needed']:,} in all would tell."
    yield from ending_warnings(result, len(outcomes))
    if result["r_pen"] is None:
        instead = "" if result["score"] is None else " score stands in: 0 is a random policy's, and 1 the expert's."
        yield f"r_pen is undefined: {why_undefined(terms.expert_return, terms.limits)}.{instead}"
    for name, values in outcomes.metrics.items():
        if result[name] is None:
            count = f"{np.sum(~np.isfinite(values)):,} of {len(values):,}"
            yield f"{name} has no mean: it is not finite, or not reported, in {count} episodes."


def _cost_notes(name: str, cost: dict[str, Any], named: bool) -> Iterator[str]:
    limit, bound, mean = cost["limit"], cost["max_episode_cost"], mean_of(name, cost)
    flag = f"--max-episode-cost {name}=B" if named else "--max-episode-cost"
    if limit is None:
        yield f"The {name} has no limit, so it gets no verdict. Give one with --cost-limit."
        return
    if 0 < excess(cost["cost"], limit) <= TOLERANCE:
        yield f"The {mean}, {figure(cost['cost'])}, is above the limit of {figure(limit)}, but by under 2%."
    if cost["void"]:
        if cost["costliest_seen"] > bound:
            earlier = "earlier in the run " * (cost["costliest_seen"] != cost["costliest_episode"])
            yield (
                f"The verdict is void: {earlier}an episode's {name} was {cost['costliest_seen']:.6g}, above the bound "
                f"of {bound:.6g} that the verdict rests on. Give a true bound with {flag}."
            )
        return
    if cost["bound_origin"] == "assumed":
        advice = f"Give the true bound with {flag}."
        yield f"The verdict assumes that no episode's {name} can exceed {figure(bound)}. {advice}"
    if cost["min_episode_cost"] < 0:
        yield (
            f"The {name} can be negative, so '{OVER}' assumes that no episode's is below "
            f"{figure(cost['min_episode_cost'])}. '{WITHIN.capitalize()}' does not rest on that."
        )
    if cost["verdict"] == UNSURE and not cost["episodes_needed"]:
        if limit == 0 and not cost["min_episode_cost"]:
            yield (
                f"No number of episodes can prove a limit of 0. These show that the {mean} is at most "
                f"{figure(cost['cost_upper_bound'], 3)}. Give a small positive "
                f"{'--max-share-over' if 'of' in cost else '--cost-limit'}."
            )
        else:
            yield f"The {mean} is too near its limit to say how many episodes would tell."
