"""The expert's decisions and the learner's, in one form from which runs of successive decisions can be drawn."""

from typing import NamedTuple

import numpy as np

RUN = 16
"""How many successive decisions are drawn together, so that a return can look that far ahead."""
_MOST_VALUES = 60_000_000
"""The replay holds at most this many observed values, which is 240 MB."""


class Decisions(NamedTuple):
    """One row for each decision. Observations are standardised but not clipped, and actions in `ActionUnits`."""

    before: np.ndarray
    actions: np.ndarray
    after: np.ndarray
    costs: np.ndarray
    spent: np.ndarray
    """(rows, costs): what the episode had cost before the decision."""
    corners: np.ndarray
    """(rows, corners), one-hot. It has no columns where there is only one corner."""
    terminated: np.ndarray
    broken: np.ndarray
    """The next row is not this one's successor."""
    from_expert: np.ndarray

    def take(self, rows: np.ndarray) -> "Decisions":
        return Decisions(*(column.take(rows, axis=0) for column in self))


class Experience:
    """The learner's latest decisions, in a ring."""

    def __init__(self, like: Decisions, decisions: int) -> None:
        """`decisions` is the most that the run can take."""
        self.capacity = max(min(decisions, _MOST_VALUES // (2 * like.before.shape[1])), RUN)
        self._columns = Decisions(*(np.empty((self.capacity, *column.shape[1:]), column.dtype) for column in like))
        self._added = 0

    def add(self, decisions: Decisions) -> None:
        """The last row must be `broken`, since what follows it in the ring is older."""
        count = min(len(decisions.before), self.capacity)
        places = (self._added + np.arange(count)) % self.capacity
        for column, values in zip(self._columns, decisions, strict=True):
            column[places] = values[-count:]
        self._added += count

    @property
    def held(self) -> Decisions:
        return Decisions(*(column[: self._added] for column in self._columns))


def draw_runs(decisions: Decisions, count: int, rng: np.random.Generator) -> Decisions:
    """`count` runs of `RUN` successive rows each, laid end to end."""
    size = len(decisions.before)
    rows = (rng.integers(size, size=(count, 1)) + np.arange(RUN)) % size
    return decisions.take(rows.ravel())
