"""How often the checks round a certificate are wrong, on small simulators whose truth is known.

python -m benchmarks.certificates [TRIALS]
"""

import sys
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.policy.policy import Policy
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.verdict.independence import check_simulator
from ccil_rllib.verdict.judge import judge
from ccil_rllib.verdict.replay import replay
from ccil_rllib.verdict.sequential import Play
from ccil_rllib.verdict.statistics.intervals import interval, skewed_interval
from ccil_rllib.verdict.statistics.planning import futile
from ccil_rllib.verdict.statistics.verdict import UNSURE, WITHIN, Budget, Evidence
from ccil_rllib.verdict.terms import Terms

Charge = Callable[["Day"], float]


class Day(gymnasium.Env):
    """One step, whose cost is drawn with the seed and then added to by `charge`."""

    observation_space = action_space = gymnasium.spaces.Box(0, 1, (1,), dtype=np.float64)

    def __init__(self, charge: Charge, trial: int, scale: float = 1.0) -> None:
        self.charge, self.scale, self.days, self.unseeded = charge, scale, 0, np.random.default_rng()
        self.site, self.storms = self.unseeded.normal(), set(np.random.default_rng(trial).integers(60, 400, 8))

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.days += 1
        return self.np_random.random(1), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        return action, 0.0, False, True, {"cost": self.scale * (self.np_random.normal(17, 3) + self.charge(self))}


HONEST: dict[str, Charge] = {
    "follows its seed": lambda day: 0,
    "unseeded noise": lambda day: day.unseeded.normal(0, 3),
    "unseeded heavy tail": lambda day: day.unseeded.pareto(1.2),
    "unseeded storms, 20%": lambda day: 150 * (day.unseeded.random() < 0.2),
    "unseeded storms, 1%": lambda day: 150 * (day.unseeded.random() < 0.01),
}
FAULTY: dict[str, Charge] = {
    "shared storms after day 60, with noise": lambda day: 150 * (day.days in day.storms) + day.unseeded.normal(),
    "site, a third of the noise": lambda day: day.site + day.unseeded.normal(0, 3),
    "wear of 0.1% a day, with noise": lambda day: 0.017 * day.days + day.unseeded.normal(0, 3),
}
TERMS = Terms({"cost": Budget(1e9, 1e9, "given")})
"""Any episodes are within them, so the judge goes on to check their independence."""
_ZERO, _ONE = np.zeros(1, np.float32), np.ones(1, np.float32)
POLICY = Policy("gaussian", _ZERO, _ONE, 5, [_ONE[None]], [_ZERO], "tanh", _ZERO, Actions.of(Day.action_space))


def alarms(charge: Charge, trial: int) -> list[bool]:
    """Of dependence, of a change where there is none, and of costs that rose by a tenth."""
    source, dearer = (
        EnvSource.from_factory("day", Day, env_args={"charge": charge, "trial": trial, "scale": scale})
        for scale in (1.0, 1.1)
    )
    play, fingerprint = Play(series := Series(POLICY, source, trial, fresh=True), count=300), Fingerprint.take(source)
    outcomes = play.to_the_end().outcomes
    dependent = check_simulator(source).dependence or judge(play, TERMS, thorough=True).terms.dependence
    changed = fingerprint.changes_in(source) + replay(series, outcomes).changes
    return [bool(dependent), bool(changed), bool(fingerprint.changes_in(dearer))]


def length_of_test(costs: np.ndarray, limit: float, bound: float) -> tuple[bool, int]:
    count = 50
    while (evidence := Evidence(costs[:count], Budget(limit, bound, "given"), 0.025, 0.025)).verdict == UNSURE:
        if futile(evidence, WITHIN, len(costs), luck=2):
            break
        count += 10 * (1 + count // 1000)
    return evidence.verdict == WITHIN, count


def main(trials: int = 200) -> None:
    print("simulator: called dependent, called changed, a tenth dearer found")
    for name, charge in (HONEST | FAULTY).items():
        count = trials if name in HONEST else trials // 10
        print(f"  {name}: {np.sum([alarms(charge, trial) for trial in range(count)], 0)} of {count}", flush=True)
    rng: Any = np.random.default_rng(0)
    print("costs of 17 with a deviation of 3, bound 200: passed of 100, median and most episodes")
    for limit in (17, 17.25, 17.5, 18):
        passed, counts = np.transpose([length_of_test(rng.normal(17, 3, 30_000), limit, 200) for _ in range(100)])
        print(f"  limit {limit}: {passed.sum()}, {np.median(counts):.0f}, {counts.max()}", flush=True)
    logs = 20.0 * rng.negative_binomial(0.4, 0.5, (2000, 25))
    for each in (interval, skewed_interval):
        covered = [low <= 8 <= high for low, high in filter(None, map(each, logs))]
        print(f"{each.__name__} covers the mean of 25 bursty episodes in {np.mean(covered):.1%} of logs")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
