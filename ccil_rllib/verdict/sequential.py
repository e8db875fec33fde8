"""Playing a series a few episodes at a time, so that one can stop as soon as they tell."""

import itertools
from collections.abc import Iterator

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.limits import MAX_VALUES
from ccil_rllib.play.episodes import COPIES, Played, Series, join
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.play.workers import in_order
from ccil_rllib.policy.policy import Policy
from ccil_rllib.verdict.assessment import episodes_needed
from ccil_rllib.verdict.statistics.planning import affordable, futile
from ccil_rllib.verdict.statistics.verdict import OVER, UNSURE, WITHIN
from ccil_rllib.verdict.terms import Terms

SAMPLE = 50
"""A test plays at least so many episodes in each corner, and keeps the steps of so many in all."""
PATIENCE = 3
"""A certificate's test may take this many times the affordable episodes."""
_LUCK = 2
"""A test goes on while a mean that is this many standard errors better than it seems would decide it."""
_ENDLESS = 2**31
_RECORDED_VALUES = MAX_VALUES // 4


def unlikely_costs(outcomes: Outcomes, terms: Terms, luck: float = 0.0) -> list[str]:
    """Those that a test would not prove in time, even if their means were `luck` standard errors lower."""
    most, evidence = PATIENCE * affordable(outcomes.lengths.mean()), terms.weigh(outcomes).items()
    return [name for name, e in evidence if e.verdict not in (None, WITHIN) and futile(e, WITHIN, most, luck)]


def proof_has_ended(outcomes: Outcomes, terms: Terms) -> bool:
    """A test for a certificate has passed, or has no fair chance left of doing so."""
    enough = len(outcomes) >= SAMPLE * len(terms.corners)
    return enough and (terms.decided(outcomes) or bool(unlikely_costs(outcomes, terms, _LUCK)))


def _cannot_tell(outcomes: Outcomes, terms: Terms, most: int) -> bool:
    undecided = [evidence for evidence in terms.weigh(outcomes).values() if evidence.verdict == UNSURE]
    return any(futile(e, WITHIN, most, _LUCK) for e in undecided) and all(
        futile(e, OVER, most, _LUCK) for e in undecided
    )


class Play:
    def __init__(
        self,
        series: Series,
        workers: int = 0,
        count: int | None = None,
        before: Outcomes | None = None,
        record: bool = False,
    ) -> None:
        """It carries on after the episodes of `before`. `count` is for each corner.

        With `record` it keeps all the steps that fit in a file.
        """
        self.series, self._corners, self._parts = series, len(series.source.corners), [before] if before else []
        self._count = count * self._corners if count else _ENDLESS
        self._episodes = in_order(series, range(len(self), self._count), _ENDLESS if record else SAMPLE, workers)
        self._kept: list[Played] = []
        self._resumed, self._values = bool(before), 0

    def __len__(self) -> int:
        return sum(map(len, self._parts))

    @property
    def outcomes(self) -> Outcomes:
        return self._parts[0]

    def play_on(self) -> Outcomes:
        """Up to the next look, which comes about 1% later in a long test. Returns all the outcomes so far."""
        for outcome, steps in itertools.islice(
            self._episodes, COPIES * self._corners * (1 + len(self) // self._corners // 1000)
        ):
            self._parts.append(outcome)
            if steps:
                self._values += steps.observations.size + steps.actions.size
                if len(self._kept) < SAMPLE or self._values <= _RECORDED_VALUES:
                    self._kept.append(steps)
        self._parts = [Outcomes.joined(self._parts)]
        return self.outcomes

    def to_the_end(self) -> "Play":
        while len(self) < self._count:
            self.play_on()
        return self

    def until_decided(self, terms: Terms) -> Iterator[int]:
        """Play all of a fixed count. Without one, stop at a verdict, or when twice the affordable number would not
        give one. Yields the number of episodes to expect, after each look."""
        while len(self) < self._count:
            outcomes = self.play_on()
            if self._count < _ENDLESS:
                yield self._count
                continue
            cap = 2 * affordable(outcomes.lengths.mean())
            if len(self) >= SAMPLE * self._corners and (terms.decided(outcomes) or _cannot_tell(outcomes, terms, cap)):
                return
            yield self._corners * max(min(episodes_needed(terms.weigh(outcomes).values()) or cap, cap), SAMPLE)

    def sample(self) -> Played:
        """The first episodes' steps. After an interruption they are played again."""
        if self._resumed:
            return join(steps for _, steps in in_order(self.series, range(min(len(self), SAMPLE)), SAMPLE, 0) if steps)
        return join(self._kept[:SAMPLE])

    def recording(self) -> Demonstrations:
        """All that were kept, without the columns and costs that episode limits add."""
        policy, played = self.series.policy, join(self._kept)
        steps = played.first_columns(
            played.observations.shape[1] - len(policy.episode_limits) * isinstance(policy, Policy)
        )
        signals = self.series.source.signals
        return steps.with_costs({signal.name: steps.cost_table[:, column] for column, signal in enumerate(signals)})

    def close(self) -> None:
        self._episodes.close()
