"""Choosing a run's policy by whole episodes: by their resemblance to the expert's and their cost, never the reward."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ccil_rllib.policy.policy import Policy

CLONE, WARM_START, DAGGER, TRAINED = "clone", "warm start", "DAgger", "trained"
EARLIER, START = "earlier recipe", "starting policy"
"""Where a candidate came from. The clone is the one that the method BC makes."""
_INHERITED = EARLIER, START
_BREACH, _PER_EXCESS = 0.2, 1.2
"""What a cost over its target takes off a resemblance: so much at once, and so much more in proportion."""
_EVIDENCE, _MARGIN, _RISK = 0.75, 0.1, 0.1
_GOOD_ENOUGH = 0.97
"""A run can stop at this expected merit: the policy is all but surely within its targets, and like the expert."""
_DRAWS, _KEPT = 2000, 6


@dataclass(frozen=True)
class Estimate:
    """Means and their standard errors. Each array has one value for each cost."""

    resemblance: float
    resemblance_error: float
    costs: np.ndarray
    cost_errors: np.ndarray

    def merits(self, targets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws of what the policy's merit may really be."""
        costs = rng.normal(self.costs, self.cost_errors, (_DRAWS, len(targets)))
        units = np.maximum(targets, 0.1 * np.abs(self.costs)) + 1e-300  # a target of 0 has no relative excess
        excess = (np.maximum(costs - targets, 0) / units).sum(1)
        penalties = _BREACH * (excess > 0) + _PER_EXCESS * excess
        return rng.normal(self.resemblance, self.resemblance_error, _DRAWS).clip(0, 1) - penalties


def _replaces_clone(gains: np.ndarray) -> bool:
    """From draws of its merit less the clone's: it is probably the better, and unlikely to be much the worse.

    On a few episodes, the first alone often favours a policy that has given up the job, if the clone had bad luck.
    """
    return bool((gains > 0).mean() >= _EVIDENCE and (gains < -_MARGIN).mean() <= _RISK)


@dataclass(frozen=True)
class Candidate:
    origin: str
    policy: Policy
    estimate: Estimate | None
    """None if the run is too short to play it."""
    number: int


@dataclass
class Candidates:
    """The policies that a run could return, best first."""

    ranked: list[Candidate] = field(default_factory=list)
    count: int = 0
    last_gain: int = 0
    """The count when the best one, or the targets, last changed."""
    merit: float = -np.inf
    """The best one's, as expected."""

    def add(self, origin: str, policy: Policy, estimate: Estimate | None, targets: np.ndarray) -> None:
        self.count += 1
        self.ranked.append(Candidate(origin, policy, estimate, self.count))
        self._rank(targets)
        self.last_gain = max(self.last_gain, self.ranked[0].number)

    def retarget(self, targets: np.ndarray) -> None:
        self.last_gain = self.count
        self._rank(targets)

    def _rank(self, targets: np.ndarray) -> None:
        """By expected merit less the resemblance's standard error, since the highest of several estimates is partly
        luck. But behind the clone, unless there is evidence against that. DAgger's is the clone, where there is one."""
        merits = {
            c.number: c.estimate.merits(targets, np.random.default_rng(c.number)) for c in self.ranked if c.estimate
        }
        clone = next((c for origin in (DAGGER, CLONE) for c in self.ranked if c.origin == origin), None)

        def key(candidate: Candidate) -> tuple[bool, float]:
            own, other = merits.get(candidate.number), merits.get(clone.number) if clone else None
            if own is None or not candidate.estimate:
                return candidate.origin in _INHERITED or candidate is clone, -np.inf
            allowed = other is None or candidate is clone or _replaces_clone(own - other)
            return allowed, float(own.mean()) - candidate.estimate.resemblance_error

        order = sorted(
            sorted(self.ranked, key=lambda c: (c.origin not in _INHERITED, -c.number)), key=key, reverse=True
        )
        self.ranked = [c for i, c in enumerate(order) if i < _KEPT or c is clone]
        self.merit = float(merits[order[0].number].mean()) if order and order[0].estimate else -np.inf

    def settled(self, targets: np.ndarray, patience: int) -> bool:
        """There is nothing left to gain, or a policy meets the targets and none has beaten it for a while."""
        best = self.ranked[0].estimate if self.ranked else None
        waited = self.count - self.last_gain >= patience
        return best is not None and (self.merit >= _GOOD_ENOUGH or (waited and bool((best.costs <= targets).all())))

    def get_state(self) -> dict[str, Any]:
        def plain(c: Candidate) -> dict[str, Any]:
            policy = np.frombuffer(c.policy.to_bytes(), np.uint8)
            return {**vars(c), "policy": policy, "estimate": c.estimate and vars(c.estimate)}

        return {**vars(self), "ranked": list(map(plain, self.ranked))}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Candidates":
        def restored(c: dict[str, Any]) -> Candidate:
            policy = Policy.from_bytes(c["policy"].tobytes())
            return Candidate(c["origin"], policy, c["estimate"] and Estimate(**c["estimate"]), c["number"])

        return cls(**{**state, "ranked": list(map(restored, state["ranked"]))})
