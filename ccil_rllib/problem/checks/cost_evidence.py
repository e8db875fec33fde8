"""A logged cost beside the environment's: for the same actions, and in the same states."""

from dataclasses import dataclass

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.problem.checks.played import Played, spread_over, steps_of


@dataclass(frozen=True)
class CostEvidence:
    demos: Demonstrations
    logged: np.ndarray
    played: np.ndarray
    paired: np.ndarray
    """Rows for the same opening steps: the log, a replay, its twin, the replay's running total, the step's number."""
    state_agreement: float
    """How closely the cost follows one observation in play, where it follows it in the log too. Otherwise 0."""
    state_factor: float
    """The logged cost over the played, where that observation is the same."""

    @classmethod
    def of(cls, demos: Demonstrations, played: Played, name: str) -> "CostEvidence":
        logged, own = demos.cost_table[:, demos.cost_names.index(name)], played.cost_names.index(name)
        paired = [np.zeros((5, 0))]
        for one, twin, _ in played.rounds:
            if one.logged is not None and (count := min(len(one.costs), len(twin.costs))):
                costs, steps = one.costs[:count, own], steps_of(demos, one.logged, count)
                paired.append(np.array([logged[steps], costs, twin.costs[:count, own], costs.cumsum(), range(count)]))
        charged = np.concatenate([episode.costs[:, own] for episode in played.episodes])
        rows = np.setdiff1d(spread_over(len(logged), 3000), demos.last_steps)
        by_state = []
        for ahead in (0, 1):  # a cost may be of the state before its step, or after it
            seen = np.concatenate([episode.observations[ahead:][: len(episode.costs)] for episode in played.episodes])
            by_state.append(_by_state(logged[rows], demos.observations[rows + ahead], charged, seen))
        return cls(demos, logged, charged, np.hstack(paired), *max(by_state))

    @property
    def follows_the_state(self) -> bool:
        """Then skill may take it anywhere."""
        return self.state_agreement > 0 and 2 / 3 < self.state_factor < 3 / 2


def _by_state(logged: np.ndarray, states: np.ndarray, charged: np.ndarray, seen: np.ndarray) -> tuple[float, float]:
    states, seen = np.c_[states, np.abs(states)][logged != 0], np.c_[seen, np.abs(seen)][charged != 0]
    logged, charged = logged[logged != 0], charged[charged != 0]
    in_play = agreement(charged, seen)
    scores = np.abs(in_play) * (in_play * agreement(logged, states) > 0.6)
    if not scores.any():
        return 0.0, 1.0
    states, seen = states[:, scores.argmax()], seen[:, scores.argmax()]
    shared, order = (states >= seen.min()) & (states <= seen.max()), seen.argsort()
    if not shared.any():
        return 0.0, 1.0
    expected = np.interp(states[shared], seen[order], charged[order])
    return float(scores.max()), float(np.median(logged[shared] / np.where(expected, expected, np.inf)))


def agreement(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Spearman's correlation of the values with each column."""
    if len(values) < 3:
        return np.zeros(columns.shape[1])
    ranks = np.array([np.searchsorted(np.sort(one), one) for one in (values, *columns.T)], dtype=float)
    ranks -= ranks.mean(axis=1, keepdims=True)
    ranks /= np.linalg.norm(ranks, axis=1, keepdims=True) + 1e-300
    return ranks[1:] @ ranks[0]
