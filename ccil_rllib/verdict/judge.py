"""The one judge. Every command, sweep and algorithm gets its result from here."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.policy.player import Agent
from ccil_rllib.verdict.assessment import Assessment, assess_outcomes
from ccil_rllib.verdict.gate import TOLERANCE
from ccil_rllib.verdict.independence import check_test, dependence_among
from ccil_rllib.verdict.sequential import SAMPLE, Play
from ccil_rllib.verdict.statistics.verdict import OVER, WITHIN
from ccil_rllib.verdict.terms import Terms

_MOST, _MOST_STEPS = 400, 200_000


@dataclass(frozen=True, repr=False)
class Judgement:
    """A series' episodes, with the terms that they are held to."""

    series: Series
    outcomes: Outcomes
    sample: Demonstrations
    """The first episodes' steps."""
    terms: Terms

    @cached_property
    def assessment(self) -> Assessment:
        result = assess_outcomes(self.outcomes, self.terms, self.sample)
        result["form"] = self.series.form
        return result

    @cached_property
    def plot(self) -> bytes | None:
        """The signals in which the policy differs most from the expert, as a PNG."""
        from ccil_rllib.verdict.resemblance_plot import plot_differences  # matplotlib is slow to import

        return plot_differences(self.terms.reference, self.sample) if self.terms.reference else None


def judge(play: Play, terms: Terms, thorough: bool = False) -> Judgement:
    """Judge the episodes that have been played. No verdict stands until their independence has been checked."""
    series, outcomes, verdict = play.series, play.outcomes, terms.verdict(play.outcomes)
    terms = replace(terms, dependence=terms.dependence or dependence_among(outcomes.costs, series.source))
    if verdict in (WITHIN, OVER) and not terms.dependence:
        finding = check_test(series, outcomes, thorough and verdict == WITHIN)
        terms = replace(terms.knowing(finding.costliest), dependence=finding.dependence)
    return Judgement(series, outcomes, play.sample(), terms)


def judge_policy(policy: Agent, source: EnvSource, terms: Terms, episodes: int | None, seed: int) -> Judgement:
    """Play so many fresh episodes in each corner, in the policy's deployed form, and judge them.

    Without a number it plays 50, and goes on for a while if chance could put a cost on either side of the gate.
    """
    with contextlib.closing(Play(Series(policy, source, seed, metrics=terms.metrics), count=episodes or _MOST)) as play:
        while not episodes and _in_doubt(play.play_on(), terms):
            pass
        return judge(play.to_the_end() if episodes else play, terms)


def _in_doubt(outcomes: Outcomes, terms: Terms) -> bool:
    count = len(outcomes) // len(terms.corners)
    near = (
        abs(each.costs.mean() - limit - TOLERANCE * abs(limit)) < 2 * each.costs.std() / count**0.5
        for each in terms.weigh(outcomes).values()
        if (limit := each.budget.limit) is not None
    )
    return count < SAMPLE or (count < _MOST and outcomes.lengths.sum() < _MOST_STEPS and any(near))
