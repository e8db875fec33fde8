"""Whether a policy's episodes end in states that the expert's never did, as in a crash or a fall.

Resemblance hardly sees this: it is one step of an episode, in some of the episodes.
"""

from math import comb

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.evaluation.resemblance import Yardstick

_MARGIN = 1.0
"""How far outside the expert's last observations a strange one lies, in standard deviations of all its steps."""
_CHANCE = 0.05


def ending_warnings(yardstick: Yardstick, episodes: Demonstrations) -> list[str]:
    """One, if more episodes end strangely than chance explains. Each demonstration is judged against the others.

    An episode that ran out of time is never strange: resemblance covers where it had got to.
    """
    shown, size = yardstick.last_observations, yardstick.observation_size
    if shown is None or len(shown) < 2 or episodes.terminated is None:
        return []
    unit, count = yardstick.unit[:size], len(episodes.lengths)
    found = _outside(episodes.observations[episodes.last_steps[episodes.terminated], :size], shown, unit)
    own = sum(bool(_outside(last, np.delete(shown, i, 0), unit).any()) for i, last in enumerate(shown))
    strange = int(found.any(1).sum())
    if _fisher(strange, count, own, len(shown)) >= _CHANCE:
        return []
    return [
        f"{strange} of {count} episodes end in a state unlike the demonstrations' last ones, most often in "
        f"{yardstick.names[found.sum(0).argmax()]}. Watch them: the policy may crash or fall, which can save cost."
    ]


def _outside(last: np.ndarray, shown: np.ndarray, unit: np.ndarray) -> np.ndarray:
    beyond = np.maximum(shown.min(0) - last, last - shown.max(0))
    return (beyond > _MARGIN * unit) & (unit > 0)


def _fisher(hits: int, count: int, other_hits: int, other_count: int) -> float:
    """The chance of so many hits or more, if both sides have one rate. scipy.stats is slow to import."""
    total = hits + other_hits
    ways = sum(comb(count, k) * comb(other_count, total - k) for k in range(hits, total + 1))
    return ways / comb(count + other_count, total)
