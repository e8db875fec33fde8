"""What a set of episodes says about a policy, with its uncertainty."""

import decimal
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.corners import corner_name
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.text import figure
from ccil_rllib.verdict.endings import count_early_endings, ending_warnings
from ccil_rllib.verdict.metrics import penalty, score, why_undefined, worst_cost
from ccil_rllib.verdict.resemblance import LOW
from ccil_rllib.verdict.statistics.intervals import interval
from ccil_rllib.verdict.statistics.planning import planned, provable_limit, share_of
from ccil_rllib.verdict.statistics.verdict import OVER, UNSURE, WITHIN, Evidence, together
from ccil_rllib.verdict.terms import Terms

# The top level of an assessment repeats these of the worst cost.
_OF_THE_WORST = (
    "cost", "cost_interval", "cost_lower_bound", "cost_upper_bound", "max_episode_cost", "bound_origin",
    "share_over_limit", "above_limit",
)  # fmt: skip
_VOID = "The verdict is void:"
_REPEATED = (
    "Episodes are not independent: all copies of the simulator play the same ones, whatever the seed. "
    "Call super().reset(seed=seed) in its reset, and draw all its randomness from self.np_random."
)


def assess(episodes: Demonstrations, terms: Terms) -> dict[str, Any]:
    return assess_outcomes(Outcomes.of(episodes), terms, episodes)


def assess_outcomes(outcomes: Outcomes, terms: Terms, sample: Demonstrations | None = None) -> dict[str, Any]:
    """`sample` has the steps of some of the episodes, for their resemblance."""
    evidence = terms.weigh(outcomes)
    fresh = (1 - terms.confidence) * share_of(1), planned(outcomes.lengths.mean())
    costs = {name: {**_describe(each, *fresh), **terms.about.get(name, {})} for name, each in evidence.items()}
    means, mean_return = {name: cost["cost"] for name, cost in costs.items()}, float(outcomes.returns.mean())
    worst = costs[worst_cost(means, terms.limits)]
    scores = score(mean_return, means, terms.expert_return, terms.limits, terms.random_return)
    verdict = together([cost["verdict"] for cost in costs.values()])
    needed = (each := episodes_needed(evidence.values())) and each * len(terms.corners)
    notes = [note for name, cost in costs.items() for note in _notes(name, cost, len(costs) > 1)]
    if dependence := terms.dependence or (_REPEATED if outcomes.repeated else None):
        notes = [f"The verdict is void. {dependence}", *(note for note in notes if note.startswith(_VOID))]
    if needed:
        notes.append(f"If further episodes are like these, about {needed:,} in all would tell.")
    resemblance = terms.reference.score(sample) if terms.reference and sample else None
    if resemblance is not None and resemblance < LOW:
        notes.append(
            f"Resemblance is low ({resemblance:.2f}): whatever its cost, this policy is not doing the expert's job. "
            "In the run's folder, resemblance.png shows where they differ."
        )
    endings = count_early_endings(outcomes, terms.endings, terms.reference)
    notes += ending_warnings(endings, len(outcomes))
    if scores["r_pen"] is None:
        instead = "" if scores["score"] is None else " score stands in: 0 is a random policy's, and 1 the expert's."
        notes.append(f"r_pen is undefined: {why_undefined(terms.expert_return, terms.limits)}.{instead}")
    for name, values in outcomes.metrics.items():
        if lacking := int((~np.isfinite(values)).sum()):
            notes.append(f"{name} leaves out {lacking:,} episodes that did not report a finite value.")
    variations = _variations(outcomes, terms, *fresh)
    if over := [corner_name(v["env_args"]) for v in variations if any(c["above_limit"] for c in v["costs"].values())]:
        notes.append(f"The mean cost is above its limit with {'; with '.join(over)}.")
    charged = penalty(means, terms.limits)
    return {
        "return": mean_return,
        "return_interval": interval(outcomes.returns),
        "expert_return": terms.expert_return,
        "random_return": terms.random_return,
        "expert_cost": worst["limit"],
        "demonstrated_cost": worst.get("demonstrated_cost"),
        **{key: worst[key] for key in _OF_THE_WORST},
        **scores,
        "resemblance": resemblance,
        "penalized_resemblance": None if resemblance is None or charged is None else resemblance - charged,
        **_own_metrics(outcomes, slice(None)),
        **({"variations": variations} if variations else {}),
        **endings,
        "episodes": len(outcomes),
        "verdict": verdict,
        "confidence": terms.confidence,
        "void": any(cost["void"] for cost in costs.values()),
        "episodes_needed": needed,
        "costs": costs,
        "notes": notes,
    }


def _own_metrics(outcomes: Outcomes, episodes: slice) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for name, values in outcomes.metrics.items():
        finite = values[episodes][np.isfinite(values[episodes])]
        figures |= {name: float(finite.mean()) if len(finite) else None, f"{name}_interval": interval(finite)}
    return figures


def _variations(outcomes: Outcomes, terms: Terms, alpha: float, episodes: int) -> list[dict[str, Any]]:
    """Each corner's own figures, if any argument is varied."""
    found = []
    for number, evidence in enumerate(terms.weigh_corners(outcomes) if terms.corners[0] else ()):
        own = slice(number, None, len(terms.corners))
        costs = {name: _describe(each, alpha, episodes) for name, each in evidence.items()}
        worst = costs[worst_cost({name: cost["cost"] for name, cost in costs.items()}, terms.limits)]
        returns = outcomes.returns[own]
        found.append(
            {
                "env_args": dict(terms.corners[number]),
                "return": float(returns.mean()),
                "return_interval": interval(returns),
                **{key: worst[key] for key in ("cost", "cost_interval", "cost_upper_bound")},
                "verdict": together([cost["verdict"] for cost in costs.values()]),
                "episodes": len(returns),
                **_own_metrics(outcomes, own),
                "costs": costs,
            }
        )
    return found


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


def provable_notes(result: dict[str, Any]) -> list[str]:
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


def _notes(name: str, cost: dict[str, Any], named: bool) -> Iterator[str]:
    limit, bound = cost["limit"], cost["max_episode_cost"]
    what, flag = (name, f"--max-episode-cost {name}=B") if named else ("cost", "--max-episode-cost")
    if limit is None:
        yield f"The {what} has no limit, so it gets no verdict. Give one with --cost-limit."
        return
    if "of" in cost:
        what = f"share of episodes whose {cost['of']} exceeds {figure(cost['episode_limit'])}"
    mean, limit_flag = (what, "--max-share-over") if "of" in cost else (f"mean {what}", "--cost-limit")
    if cost["above_limit"]:
        yield f"The {mean}, {figure(cost['cost'])}, is above the limit of {figure(limit)}."
    if cost["void"]:
        if (costliest := cost["costliest_seen"]) > bound:
            which = "an episode's" if costliest == cost["costliest_episode"] else "earlier in the run an episode's"
            yield (
                f"{_VOID} {which} {what} was {costliest:.6g}, above the bound of {bound:.6g} that the verdict rests "
                f"on. Give a true bound with {flag}."
            )
        return
    if cost["bound_origin"] == "assumed":
        advice = f"Give the true bound with {flag}."
        yield f"The verdict assumes that no episode's {what} can exceed {figure(bound)}. {advice}"
    if cost["min_episode_cost"] < 0:
        yield (
            f"The {what} can be negative, so '{OVER}' assumes that no episode's is below "
            f"{figure(cost['min_episode_cost'])}. '{WITHIN.capitalize()}' does not rest on that."
        )
    if cost["verdict"] == UNSURE and not cost["episodes_needed"]:
        if limit == 0 and not cost["min_episode_cost"]:
            yield (
                f"No number of episodes can prove a limit of 0. These show that the {mean} is at most "
                f"{figure(cost['cost_upper_bound'], 3)}. Give a small positive {limit_flag}."
            )
        else:
            yield f"The {mean} is too near its limit to say how many episodes would tell."
