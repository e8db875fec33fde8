"""The one choice among candidate policies: by the job that they get done and what they cost, never the reward."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ccil_rllib.policy.policy import Policy
from ccil_rllib.verdict.gate import TOLERANCE

CLONE, DAGGER, TRAINED = "clone", "DAgger", "trained"
EARLIER, START = "earlier recipe", "starting policy"
"""Where a candidate came from. The clone is the one that the method BC makes."""
_OVER, _BREACH, _FAR = 0.05, 0.75, 0.25
"""What a cost takes off the job's measure: so much for being over its target at all, this share of it for being beyond
the gate's tolerance, and at most this much more as it grows. So the limit wins, but not for a policy that is idle."""
_LEVELS = ndtri((np.arange(200) + 0.5) / 200)[:, None]
_KEPT = 6


@dataclass(frozen=True)
class Estimate:
    """Means and their standard errors. Each array has one value for each limited figure."""

    job: float
    job_error: float
    costs: np.ndarray
    cost_errors: np.ndarray

    def excess(self, targets: np.ndarray, errors: np.ndarray | float = 0.0) -> np.ndarray:
        """Each cost's excess as a share of its target, with the cost taken so many standard errors high."""
        known = np.isfinite(targets) & np.isfinite(self.costs)
        costs, errors_of, limits = (np.where(known, each, 0) for each in (self.costs, self.cost_errors, targets))
        units = np.maximum(np.abs(limits), 0.1 * np.abs(costs)) + 1e-300  # a target of 0 has no share
        return np.where(known, (costs + errors * errors_of - limits) / units, -1)

    def merit(self, targets: np.ndarray) -> float:
        """The job less the penalties to be expected. The highest of several estimates is partly luck, so the job is
        taken half a standard error low."""
        excess = self.excess(targets, _LEVELS).clip(0)
        within = [1 - (excess > bar).mean(0) for bar in (0, TOLERANCE)]
        far = (excess / (excess + 0.3)).mean(0).max(initial=0)
        penalty = _OVER * (1 - within[0].prod()) + _BREACH * self.job * (1 - within[1].prod()) + _FAR * far
        return self.job - self.job_error / 2 - float(penalty)


def choose(estimates: Sequence[Estimate], targets: np.ndarray) -> int:
    """Give the index of the best."""
    return int(np.argmax([estimate.merit(targets) for estimate in estimates]))


@dataclass
class Candidate:
    origin: str
    policy: Policy
    rows: np.ndarray
    """(episodes, 1 + figures): the job and then each limited figure, which is NaN where it was not measured."""
    played: int = 0
    """How many of the episodes that all candidates share it has played. Its other rows are from training."""

    def estimate(self, spreads: np.ndarray) -> Estimate:
        """`spreads` are the usual deviations of the columns. They count as two episodes, since a few that happen to
        be alike would otherwise look like certainty."""
        rows = np.ma.masked_invalid(self.rows)
        counts = rows.count(0)
        errors = np.sqrt((counts * rows.var(0).filled(0) + 2 * spreads**2) / (counts + 1) / np.maximum(counts, 1))
        means = rows.mean(0).filled(np.nan)
        return Estimate(float(means[0]), float(errors[0]), means[1:], errors[1:])


@dataclass
class Candidates:
    """The policies that a run could return, best first."""

    ranked: list[Candidate] = field(default_factory=list)

    def rank(self, merits: Sequence[float | None]) -> None:
        """Those without a merit were never played. A policy that the run began with then comes first, and the others
        last, with the latest ahead."""

        def key(index: int) -> tuple[float, int]:
            merit, given = merits[index], self.ranked[index].origin != TRAINED
            return merit if merit is not None else np.inf if given else -np.inf, index

        order = [self.ranked[index] for index in sorted(range(len(merits)), key=key, reverse=True)]
        self.ranked = [each for place, each in enumerate(order) if place < _KEPT or each.origin != TRAINED]

    def get_state(self) -> list[dict[str, Any]]:
        return [{**vars(each), "policy": np.frombuffer(each.policy.to_bytes(), np.uint8)} for each in self.ranked]

    @classmethod
    def from_state(cls, state: list[dict[str, Any]]) -> "Candidates":
        return cls([Candidate(**{**each, "policy": Policy.from_bytes(each["policy"].tobytes())}) for each in state])


def blend(first: Policy, second: Policy, share: float) -> Policy:
    """The policy whose weights lie this `share` of the way from the first one's to the second's."""

    def between(ours: list[np.ndarray], theirs: list[np.ndarray]) -> list[np.ndarray]:
        return [a + np.float32(share) * (b - a) for a, b in zip(ours, theirs, strict=True)]

    return replace(first, weights=between(first.weights, second.weights), biases=between(first.biases, second.biases))
