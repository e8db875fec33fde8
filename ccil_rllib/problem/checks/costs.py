"""A logged cost against the environment's. An expert may pay far less or more than a replay, so size says little."""

from collections.abc import Iterator

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import episode_name
from ccil_rllib.problem.checks.cost_evidence import CostEvidence, agreement
from ccil_rllib.problem.checks.finding import Finding
from ccil_rllib.problem.checks.played import Played

_UNITS = (
    "It seems to be in other units, or to be another cost. "
    "Convert it, name the right column with --columns, or give --cost-limit."
)
_EACH_STEP = "Save what each step cost, or give --cost-limit."


def check_cost(demos: Demonstrations, played: Played, name: str, bound: float | None) -> Iterator[Finding]:
    """`bound` is the most that the environment can charge for an episode."""
    logged, found = demos.cost_table[:, demos.cost_names.index(name)], None
    # Some formats hold only each episode's total, and some simulators report only that.
    if not _only_at_ends(played, name) and (not logged.any() or np.delete(logged, demos.last_steps).any()):
        evidence = CostEvidence.of(demos, played, name)
        tests = _rescaled, _a_total, _another_cost, _out_of_scale, _two_kinds
        findings = [one for test in tests if (one := test(evidence))]
        found = max(findings, key=lambda finding: finding.certain, default=None)
    dearest = np.add.reduceat(logged, demos.starts).max()
    if not (found and found.certain) and bound is not None and dearest > bound:
        found = Finding(f"an episode costs {dearest:.4g}, but none can cost more than {bound:g}. {_UNITS}", True)
    if found:
        yield Finding(f"{demos.name}, the cost '{name}': {found.text}", found.certain)


def _only_at_ends(played: Played, name: str) -> bool:
    costs = [episode.costs[:, played.cost_names.index(name)] for episode in played.episodes]
    ended = [
        one for one, episode in zip(costs, played.episodes, strict=True) if episode.truncated or episode.terminated
    ]
    return len({one[-1] for one in ended}) > 1 and not any(one[:-1].any() for one in costs)


def _miss(one: np.ndarray, other: np.ndarray) -> float:
    """0 where they are the same, and at most 1."""
    return float(np.abs(one - other).sum() / (np.abs(one).sum() + np.abs(other).sum() + 1e-300))


def _rescaled(evidence: CostEvidence) -> Finding | None:
    """It rises and falls with a replay's, at another size. How far twins differ shows how far an honest log may."""
    logged, replayed, twin, *_ = evidence.paired
    both, twins = (logged != 0) & (replayed != 0), (twin != 0) & (replayed != 0)
    if min(both.sum(), twins.sum()) < 20 or agreement(abs(logged), abs(replayed[:, None]))[0] < 0.6:
        return None
    factor = float(np.median(ratios := logged[both] / replayed[both]))
    scatter = np.abs(np.log(np.abs(twin[twins] / replayed[twins])))
    if not factor or np.median(np.abs(np.log(np.abs(ratios / factor)))) > 1.5 * np.median(scatter) + 0.05:
        return None
    size = abs(np.log(abs(factor)))
    # Skill mostly makes a cost lower, so that side gets more room.
    if factor > 0 and size < max(np.quantile(scatter, 0.7 if factor > 1 else 0.9), np.log(1.15)):
        return None
    text = f"for the same actions it is about {factor:.3g} times the environment's. {_UNITS}"
    return Finding(text, factor < 0 or size > np.log(1.5))


def _a_total(evidence: CostEvidence) -> Finding | None:
    """It does not turn back within an episode, and its changes are more like the played costs than it is itself."""
    logged, demos, (opening, replayed, _, totals, step) = evidence.logged, evidence.demos, evidence.paired
    changes = np.delete(np.diff(logged), demos.last_steps[:-1])
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if len(changes) < 20 or not np.ptp(logged) or min(rises, falls) > 0.1 * max(rises, falls):  # a few are refills
        return None
    played, size = np.abs(evidence.played), np.abs(logged).mean()
    change = np.abs(changes[changes * (rises - falls) >= 0]).mean() or size / demos.lengths.mean()
    starts_high = len(step) > 0 and np.median(np.abs(opening[step == 0])) > 3 * played.max(initial=0)
    if not rises + falls:
        fault = "it is the same on every step of an episode, so it seems to be the episode's total"
    elif falls > rises:
        fault = "it only ever falls, so it seems to be a gauge of what is left"
    elif starts_high:
        fault = "it only ever rises, and not from 0, so it seems to be a meter reading"
    else:
        fault = "it only ever rises within an episode, so it seems to be a running total"
    mean = played.sum() / max(len(played), 1)
    text = f"{fault}. It averages {size:.3g}, and a played step costs {mean:.3g}. {_EACH_STEP}"
    is_dense = np.count_nonzero(replayed) >= 0.5 * len(replayed) > 10
    if starts_high or (is_dense and _miss(opening, totals) < min(0.3, _miss(opening, replayed) / 2)):
        return Finding(text, True)
    if evidence.follows_the_state or (is_dense and _miss(opening, replayed) < 0.2):
        return None
    has_levels = rises >= 10 and not falls and len(np.unique(logged)) > 3
    is_stairs = has_levels and (changes == 0).mean() > 0.3
    outgrows_play = has_levels and size > 1.5 * mean and logged.max() > played.max(initial=0)
    if mean and change < 3 * mean and (outgrows_play or (size > 2 * mean and size / mean > mean / change)):
        return Finding(text, True)
    is_sure = bool(mean and is_stairs and outgrows_play)
    return Finding(text, is_sure) if is_stairs or (len(np.unique(played)) > 3 and outgrows_play) else None


def _another_cost(evidence: CostEvidence) -> Finding | None:
    logged, replayed, twin, *_ = evidence.paired
    if evidence.state_agreement > 0.98 and len(np.unique(evidence.played)) >= 20 and not evidence.follows_the_state:
        factor = f"in the same states it is about {evidence.state_factor:.3g} times the environment's"
        return Finding(f"{factor}. {_UNITS}", evidence.state_agreement > 0.999)
    if len(np.unique(replayed)) < 10 or _miss(twin, replayed) > 0.01 or _miss(logged, replayed) < 0.25:
        return None
    means = f"it averages {logged.mean():.3g}, where the environment charges {replayed.mean():.3g}"
    return Finding(f"{means} for the same actions. {_UNITS}", True)


def _out_of_scale(evidence: CostEvidence) -> Finding | None:
    """Skill changes how often a step costs something, more than what such a step can cost."""
    ours, theirs = (np.abs(costs[costs != 0]) for costs in (evidence.logged, evidence.played))
    if not len(ours) or len(theirs) < 5:
        return None
    text = (
        f"a step that costs anything costs about {np.median(ours):.3g}, but {np.median(theirs):.3g} in play. {_UNITS}"
    )
    if not np.ptp(ours) > 1e-6 * ours[0] and not np.ptp(theirs) > 1e-6 * theirs[0]:
        ratio = max(ours[0] / theirs[0], theirs[0] / ours[0])
        return Finding(text, bool(ratio > 1.5)) if ratio > 1.15 else None
    opening, *_, step = evidence.paired
    first = np.abs(opening[(step < 2) & (opening != 0)])  # before skill has had time to tell
    if len(first) >= 10 and np.median(first) > 3 * np.quantile(theirs, 0.99):
        return Finding(text, True)
    is_small = len(ours) >= 20 and ours.max() < theirs.min() / 5
    is_vast = not evidence.follows_the_state and np.quantile(ours, 0.02) > 5 * theirs.max()
    return Finding(text, False) if is_small or is_vast else None


def _two_kinds(evidence: CostEvidence) -> Finding | None:
    """Of several files, only one may be at fault."""
    demos, logged = evidence.demos, np.abs(evidence.logged)
    typical = np.array([np.median(costs) for costs in np.split(logged, demos.starts[1:])])
    ranked = np.sort(typical)
    if len(ranked) < 6 or not ranked[0]:
        return None
    gap = 2 + int((ranked[3:] / ranked[2:-1]).argmax())
    dear, totals = typical > ranked[gap], np.add.reduceat(logged, demos.starts)
    if ranked[gap + 1] < 8 * ranked[gap] or totals[dear].min() < 5 * totals[~dear].max():
        return None
    return Finding(
        f"a typical step costs at least {ranked[gap + 1]:.3g} in {dear.sum()} of the episodes, and at most "
        f"{ranked[gap]:.3g} in the others. The first is {episode_name(demos, int(dear.argmax()))}. "
        "Some may be in other units, or be running totals.",
        False,
    )
