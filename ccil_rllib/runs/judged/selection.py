"""Choosing the policy to test, on episodes that the test never sees."""

import contextlib
from dataclasses import dataclass

from ccil_rllib.play.episodes import COPIES, Series
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.verdict.metrics import excess
from ccil_rllib.verdict.resemblance import LOW
from ccil_rllib.verdict.sequential import Play, unlikely_costs
from ccil_rllib.verdict.terms import Terms

_MOST_CANDIDATES, _FEWEST_EACH, _MOST_EACH = 4, 15, 200
_UNUSED, _ALIKE = 0.5, 0.9


@dataclass(frozen=True)
class Candidate:
    series: Series
    outcomes: Outcomes
    void: bool
    unlikely: list[str]
    excess: float
    """The worst cost's, relative to its limit."""
    resemblance: float

    @property
    def worth_waiting(self) -> bool:
        """More training should give a better one. It does not do the job, or has given up part of it to save cost
        that it need not save, as when the multiplier has overshot. That would be the easiest policy to certify."""
        return self.resemblance < (_ALIKE if self.excess < -_UNUSED else LOW)


def best_of(candidates: list[Candidate], can_train: bool) -> Candidate:
    """Likely to pass, and then most like the expert; failing that, nearest to passing. While training can still lower
    a cost, one that does the job comes first. Above all, one that refutes a bound must be reported."""

    def merit(c: Candidate) -> tuple:
        return c.void, can_train and c.resemblance >= LOW, not c.unlikely, -c.excess if c.unlikely else c.resemblance

    return max(candidates, key=merit)


def plan(episodes: float, candidates: int) -> tuple[int, int]:
    """How many candidates to try with about this many episodes, and how many episodes each gets."""
    tried = int(max(min(episodes // _FEWEST_EACH, candidates, _MOST_CANDIDATES), 1))
    return tried, min(max(round(episodes / tried / COPIES), 1) * COPIES, _MOST_EACH)


def try_out(series: Series, count: int, terms: Terms, workers: int) -> Candidate:
    with contextlib.closing(Play(series, workers, count)) as play:
        list(play.to_the_end())
    outcomes = play.outcomes
    evidence = terms.weigh(outcomes).values()
    assert terms.reference
    return Candidate(
        series,
        outcomes,
        void=any(e.void for e in evidence),
        unlikely=unlikely_costs(outcomes, terms),
        excess=max(excess(float(e.costs.mean()), e.budget.limit) for e in evidence),
        resemblance=terms.reference.score(play.sample()),
    )
