"""Playing a test's first episodes again. This sees a change in places that only the policy reaches."""

import contextlib
from dataclasses import dataclass

import numpy as np

from ccil_rllib.play.episodes import Series
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.policy.controllers.coded_controller import CodedController
from ccil_rllib.text import figure
from ccil_rllib.verdict.sequential import Play
from ccil_rllib.verdict.statistics.dependence import alike, shifted

_FEWEST, _MOST, _STEPS = 30, 200, 20_000
_SEVERAL = 5


@dataclass(frozen=True)
class Replay:
    episodes: int
    same: int
    """Those that cost what they did."""
    changes: list[str]


def replay(series: Series, tested: Outcomes) -> Replay:
    """`tested` is what the episodes gave before. Rounding, chaos and unseeded noise are no change: they have no
    direction, and do not leave most episodes the same to the last bit while they change others alike each time.

    A controller's code can read files that nothing else checks. So for one, any difference that repeats is a change.
    """
    count = min(int(np.clip(_STEPS / tested.lengths.mean(), _FEWEST, _MOST)), len(tested))
    before, now = np.c_[tested.costs, tested.returns][:count], _played(series, count)
    differ = ~alike(before, now)
    untouched = before[(before == now).all(1)]
    telling = len(np.unique(untouched[(untouched % 1).any(1)], axis=0)) > count / 2  # whole numbers hide rounding
    telling |= isinstance(series.policy, CodedController)
    exact = telling and differ.any(1).sum() >= _SEVERAL and np.array_equal(now, _played(series, count))
    changes = [
        f"{differ[:, column].sum()} of the test's first {count} episodes now give another {name} "
        f"(the mean was {figure(before[:, column].mean())}, and is now {figure(now[:, column].mean())})"
        for column, name in enumerate([*series.source.cost_names, "return"])
        if (exact and differ[:, column].any()) or shifted(before[:, column], now[:, column])
    ]
    return Replay(count, int((~differ[:, :-1].any(1)).sum()), changes)


def _played(series: Series, count: int) -> np.ndarray:
    with contextlib.closing(Play(series, count=-(-count // len(series.source.corners)))) as play:
        outcomes = play.to_the_end().outcomes
    return np.c_[outcomes.costs, outcomes.returns][:count]
