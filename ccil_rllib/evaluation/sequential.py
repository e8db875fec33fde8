"""Playing a series a few episodes at a time, so that one can stop as soon as they tell."""

import itertools
from collections.abc import Iterator

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.limits import MAX_VALUES
from ccil_rllib.evaluation.assessment import episodes_needed
from ccil_rllib.evaluation.episodes import COPIES, Series, join
from ccil_rllib.evaluation.outcomes import Outcomes
from ccil_rllib.evaluation.terms import Terms, without_budgets
from ccil_rllib.evaluation.workers import in_order

SAMPLE = 50
"""A test plays at least so many episodes, and keeps their steps."""
_ENDLESS = 2**31
_RECORDED_VALUES = MAX_VALUES // 4


def affordable(episode_length: float) -> int:
    """The episodes that a test may be planned to take: about a million steps."""
    return int(np.clip(round(1e6 / episode_length, -2), 500, 10_000))


class Play:
    def __init__(
        self,
        series: Series,
        workers: int = 0,
        count: int | None = None,
        before: Outcomes | None = None,
        record: bool = False,
    ) -> None:
        """It carries on after the episodes of `before`. With `record` it keeps all the steps that fit in a file."""
        self.series, self._count, self._parts = series, count or _ENDLESS, [before] if before else []
        self._episodes = in_order(series, range(len(self), self._count), _ENDLESS if record else SAMPLE, workers)
        self._kept: list[Demonstrations] = []
        self._resumed, self._values = bool(before), 0

    def __len__(self) -> int:
        return sum(map(len, self._parts))

    @property
    def outcomes(self) -> Outcomes:
        return self._parts[0]

    def play_on(self) -> Outcomes:
        """Up to the next look, which comes about 1% later in a long test. Returns all the outcomes so far."""
        for outcome, steps in itertools.islice(self._episodes, COPIES * (1 + len(self) // 1000)):
            self._parts.append(outcome)
            if steps:
                self._values += steps.observations.size + steps.actions.size
                if len(self._kept) < SAMPLE or self._values <= _RECORDED_VALUES:
                    self._kept.append(steps)
        self._parts = [Outcomes.joined(self._parts)]
        return self.outcomes

    def to_the_end(self) -> Iterator[int]:
        """Yields the number of episodes to expect, after each look."""
        while len(self) < self._count:
            self.play_on()
            yield self._count

    def until_decided(self, terms: Terms) -> Iterator[int]:
        """Or up to twice the affordable number. Yields the number of episodes to expect, after each look."""
        while True:
            outcomes = self.play_on()
            cap = 2 * affordable(outcomes.lengths.mean())
            if len(self) >= SAMPLE and (len(self) >= cap or terms.decided(outcomes)):
                return
            yield max(min(episodes_needed(terms.weigh(outcomes).values()) or cap, cap), SAMPLE)

    def sample(self) -> Demonstrations:
        """The first episodes' steps. After an interruption they are played again."""
        if self._resumed:
            return join(steps for _, steps in in_order(self.series, range(min(len(self), SAMPLE)), SAMPLE, 0) if steps)
        return join(self._kept[:SAMPLE])

    def recording(self) -> Demonstrations:
        """All that were kept, without the columns and costs that episode limits add."""
        steps = without_budgets(join(self._kept), len(self.series.policy.episode_limits))
        signals = self.series.source.signals
        return steps.with_costs({signal.name: steps.cost_table[:, column] for column, signal in enumerate(signals)})

    def close(self) -> None:
        self._episodes.close()
