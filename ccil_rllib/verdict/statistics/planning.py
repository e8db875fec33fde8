"""How many episodes a proof takes, when to give one up, and how several attempts share the chance of error.

Giving up early can only lose a verdict. It never makes one wrong.
"""

import math

from ccil_rllib.verdict.statistics.verdict import OVER, Budget, Evidence

_MOST_PLANNED = 2500
_LEAST_MARGIN = 0.03
"""Of the limit. Training does not hit a target more exactly than this."""
_NARROW_EPISODES = 4000
"""The most that is spent on a mean very near its limit."""


def affordable(episode_length: float) -> int:
    """The episodes that a test may be planned to take: about a million steps."""
    return int(min(max(round(1e6 / episode_length, -2), 500), 10_000))


def planned(episode_length: float) -> int:
    return min(affordable(episode_length), _MOST_PLANNED)


def share_of(attempt: int) -> float:
    """Of the allowed chance of error. The shares of all attempts, however many, add up to at most 1."""
    return 1 / (attempt * (attempt + 1))


def provable_gap(room: float, spread: float, alpha: float, episodes: int) -> float:
    """How far under its limit a mean must be. `room` is the bound less the limit, and `spread` an episode's deviation.

    A bettor's log wealth grows by at most gap / room an episode, and by about gap² / 2 spread².
    """
    rate = math.log(2 / alpha) / episodes  # only half of the wealth follows the best bet
    return max(rate * room, spread * math.sqrt(2 * rate))


def provable_mean(budget: Budget, spread: float, alpha: float, episodes: int) -> float:
    """The mean to aim at, so that this many episodes prove it to be within the limit."""
    assert budget.limit is not None
    if budget.bound <= budget.limit:
        return budget.limit
    gap = provable_gap(budget.bound - budget.limit, spread, alpha, episodes)
    return budget.limit - min(max(gap, _LEAST_MARGIN * abs(budget.limit)), 0.75 * abs(budget.limit))


def provable_limit(mean: float, spread: float, seen: int, bound: float, alpha: float, episodes: int) -> float:
    """One that a fresh test of this many episodes would probably prove, going by `seen` earlier ones."""
    high = mean + 2 * spread * math.sqrt(1 / seen + 1 / episodes)
    return min(high + provable_gap(bound - high, spread, alpha, episodes), bound)


def futile(evidence: Evidence, verdict: str, most: int, luck: float) -> bool:
    """`most` episodes would not give this verdict, even if the mean were `luck` standard errors better than it seems.

    Only a large bound justifies a very long test. A mean that is too near its limit does not.
    """
    costs, limit, sign = evidence.costs, evidence.budget.limit, 1 if verdict == OVER else -1
    shift = sign * luck * costs.std() / math.sqrt(len(costs))
    if limit is None or (needed := evidence.needed(verdict, shift)) is None:
        return True
    needed = max(needed, len(costs) + 1)
    if needed > most:
        return True
    if needed <= _NARROW_EPISODES or (evidence.needed(verdict) or math.inf) <= 1.25 * len(costs):
        return False
    narrow = max(_LEAST_MARGIN * abs(limit), provable_gap(0, costs.std(), evidence.alpha, _NARROW_EPISODES))
    return bool(sign * (costs.mean() + shift - limit) < narrow)
