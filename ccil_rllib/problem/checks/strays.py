"""Single values far from all others: a logger's code for "no reading", a sensor's fault, or a real rare event."""

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import first_place
from ccil_rllib.problem.checks.finding import Finding, span
from ccil_rllib.problem.checks.observations import ObservationCheck
from ccil_rllib.problem.checks.played import Played
from ccil_rllib.problem.checks.steps import Steps, spread_over
from ccil_rllib.problem.checks.unlike import some_episodes

_NINES = [10.0**digits - step for digits in range(2, 11) for step in (1, 0.75, 0.1, 0.01, 0.001)]
_CODES = np.array([*_NINES, 255, 32767, 32768, 3276.7, 3276.8, 65535, 2**31, 2**32], np.float32)
"""What loggers write for a missing reading, with either sign: rows of nines, and the ends of integer types."""
_GAP = 10
"""Any other value is a stray if it is this many times further out than the next."""


def _is_code(values: np.ndarray) -> np.ndarray:
    return np.isin(np.abs(values).clip(max=1e30).astype(np.float32), _CODES) | (np.abs(values) >= 1e20)


def _strays(logged: np.ndarray, played: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Mark the logged values of one column that a wide gap parts from both the played ones and the rest."""
    usual = np.r_[played, logged[~codes]]
    width = max(np.ptp(np.quantile(usual, [0.05, 0.95])), np.ptp(usual) / 10)
    strays = codes & (np.maximum(usual.min() - logged, logged - usual.max()) > width / 2)
    centre = np.median(played)
    distances, reach = np.abs(logged - centre), np.abs(played - centre).max()
    ranked = np.r_[reach, np.sort(distances[distances > reach])]
    # Where play shows one value only, nothing says how far the first other one may be.
    beyond = ranked[1:][(ranked[1:] > _GAP * ranked[:-1]) & (ranked[:-1] > 1e-9)]
    return strays if strays.any() else distances >= beyond.min(initial=np.inf)


def _unless_met(demos: Demonstrations, played: Played, field: str, strays: np.ndarray, own: int) -> Finding | None:
    """Refuse one column's strays, unless more play shows that the environment gives such values too.

    `strays` has the shape of the log's `field`, and `own` is that column's place in the environment.
    """
    if not strays.any():
        return None
    part = "costs" if field == "costs" else "after"
    given, episodes = getattr(played.steps, part)[:, own], np.unique(demos.episode_numbers[strays.any(axis=1)])
    size = np.median(getattr(demos, field).reshape(strays.shape)[strays]) - np.median(given)

    def is_met(steps: Steps) -> bool:
        return bool(((getattr(steps, part)[:, own] - np.median(given)) / size > 0.5).any())

    # An event that is as frequent in play as in the log is missed by one such search in three thousand.
    if played.meets(spread_over(episodes, 8), 8 * len(strays) // len(episodes), is_met):
        return None
    place = first_place(demos, field, strays).removeprefix(f"{demos.name}, ")
    problem = (
        f"{place} is far from all that the environment gives, {span(given)}. "
        "It may be a logger's code for no reading, a sensor's fault, or in other units"
    )
    return some_episodes(demos, np.isin(np.arange(len(demos.lengths)), episodes), problem)


def stray_observation(check: ObservationCheck) -> Finding | None:
    """A column that is neither bounded nor foreseen, such as a contact force, may truly have a spike."""
    demos, played, outside = check.demos, check.played, check.outside(check.demos.observations)
    for column, values in enumerate(demos.observations.T):
        codes = _is_code(values)
        seen = played.seen[:, column]
        is_vast = (np.abs(values - seen[0]) > 100 * np.ptp(seen)) & (check.motion.pace[column] > 0)
        strays = _strays(values, seen, codes) & (codes | is_vast | check.motion.foreseen[column])
        strays |= outside[:, column] > 10
        table = strays[:, None] & (np.arange(len(check.names)) == column) if strays.any() else strays
        if finding := _unless_met(demos, played, "observations", table, column):
            return finding
    return None


def stray_cost(
    demos: Demonstrations, played: Played, own: int, is_familiar: np.ndarray, only_totals: bool
) -> Finding | None:
    """The log has one cost, which is the environment's `own`. `is_familiar` marks its steps that are like played ones.

    Play cannot speak against a spike elsewhere, nor against a rare one that ends its episode, as a crash does.
    """
    logged, last = demos.cost_table[:, 0], demos.last_steps
    codes = _is_code(logged) | (logged == -1)
    strays, may_be_real = _strays(logged, played.steps.costs[:, own], codes), ~is_familiar
    # The same spike at most ends, where played episodes terminate without it, is no crash.
    is_rare = strays[last].mean() < 0.5 or not any(episode.terminated for episode in played.episodes)
    may_be_real[last] |= only_totals | (is_rare & (demos.lengths != played.horizon))
    fills_episode = np.add.reduceat(strays, demos.starts) >= np.maximum(np.add.reduceat(logged != 0, demos.starts), 5)
    strays &= codes | ~may_be_real | fills_episode[demos.episode_numbers]
    return _unless_met(demos, played, "costs", strays[:, None], own)
