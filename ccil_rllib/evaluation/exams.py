"""Judging policies within a run by their cost and resemblance, never by the reward."""

from dataclasses import dataclass

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.evaluation.resemblance import Yardstick

_PENALTY = 2.0
"""What a cost of twice its target takes off a resemblance."""
_RESEMBLANCE_DRIFT, _COST_DRIFT, _RATIO_DRIFT = 0.07, 0.12, 0.05
"""How far each is expected to move from one checkpoint to the next. The cost's is a share of itself."""
_LEAST_GAIN, _NEIGHBOURS = 0.01, 3


@dataclass(frozen=True)
class Exam:
    """What some whole episodes showed. Each array has one value for each cost."""

    resemblance: float
    resemblance_error: float
    costs: np.ndarray
    cost_variances: np.ndarray
    cost_skews: np.ndarray
    """The share of each variance that lies above the mean. Episodes that end early give no cause for caution."""
    episodes: int
    training_costs: np.ndarray | None = None
    """Meanwhile, of the policy that explores."""
    training_episodes: float = 0.0
    """How many episodes those are worth as evidence: none, unless they were played as a deployed policy does."""

    @classmethod
    def of(
        cls,
        episodes: Demonstrations,
        yardstick: Yardstick,
        training_costs: np.ndarray | None = None,
        training_episodes: float = 0.0,
    ) -> "Exam":
        costs = episodes.episode_cost_table
        variances = costs.var(0, ddof=1) if len(costs) > 1 else costs[0] ** 2
        squares = np.square(costs - costs.mean(0))
        skews = ((squares * (costs > costs.mean(0))).sum(0) + 1e-300) / (squares.sum(0) + 2e-300)
        score, error = yardstick.measure(episodes)
        return cls(score, error, costs.mean(0), variances, skews, len(costs), training_costs, training_episodes)

    @property
    def pooled_costs(self) -> np.ndarray:
        if self.training_costs is None:
            return self.costs
        return np.average([self.costs, self.training_costs], 0, [self.episodes, self.training_episodes])


def merits(resemblances: np.ndarray, costs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Resemblance, less a penalty on each cost's relative excess. `costs` is (policies, costs)."""
    units = np.maximum(targets, 0.1 * costs.max(0)) + 1e-300  # a target of 0 has no relative excess
    return resemblances - _PENALTY * (np.maximum(costs - targets, 0) / units).sum(1)


def promise(exams: list[Exam], targets: np.ndarray) -> np.ndarray:
    """The merits of unrelated clones. Training can still lower a cost, so only an excess beyond doubt counts."""
    variance = np.mean([exam.cost_variances for exam in exams], axis=0)
    costs = np.array([exam.costs - np.sqrt(variance / exam.episodes) for exam in exams])
    return merits(np.array([exam.resemblance for exam in exams]), costs, targets)


def smooth(values: np.ndarray, errors: np.ndarray, drifts: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The means and standard errors of a random walk, given a noisy reading at each of its points."""
    unit = max(np.abs(values).max(), errors.max()) or 1.0
    weights = np.maximum(errors / unit, 1e-6) ** -2
    steps = np.diff(np.eye(len(values)), axis=0) / np.maximum(np.reshape(drifts, (-1, 1)) / unit, 1e-4)
    covariance = np.linalg.inv(np.diag(weights) + steps.T @ steps)
    return covariance @ (weights * values), unit * np.sqrt(covariance.diagonal())


class History:
    """The exams of a run's checkpoints, in order. Each is short, so its neighbours' count as evidence too."""

    def __init__(self, exams: list[Exam]) -> None:
        self.exams = exams
        costs, counts = np.array([e.pooled_costs for e in exams]), np.array([[e.episodes] for e in exams])
        # Spreads are pooled among neighbours. By its own, an exam that met a rare burst would count for least.
        order = np.arange(len(exams))
        near = (np.abs(order[:, None] - order) <= _NEIGHBOURS) * counts.T
        near = near / near.sum(1, keepdims=True)
        variances = near @ [exam.cost_variances for exam in exams]
        above = near @ [exam.cost_variances * exam.cost_skews for exam in exams]
        self._errors = np.sqrt(variances / np.add(counts, [[exam.training_episodes] for exam in exams]))
        self._caution = np.minimum(2 * above / (variances + 1e-300), 1)
        drifts = _COST_DRIFT * np.maximum(costs[1:], costs[:-1]) + 0.01 * costs.max(0)
        each = [smooth(*columns) for columns in zip(costs.T, self._errors.T, drifts.T, strict=True)]
        self.costs, self.cost_errors = np.transpose(each, (1, 2, 0))
        scores, errors = np.array([[exam.resemblance, exam.resemblance_error] for exam in exams]).T
        errors = 0.01 + np.sqrt((near @ errors**2 + errors**2) / 2)
        self.resemblances, self.resemblance_errors = smooth(scores, errors, _RESEMBLANCE_DRIFT)

    def merits(self, targets: np.ndarray) -> np.ndarray:
        """Each cost is taken at one standard error above its estimate."""
        return merits(self.resemblances, self.costs + self._caution * self.cost_errors, targets)

    def ranking(self, targets: np.ndarray) -> list[int]:
        """Best first. Of equals, the later."""
        return np.argsort(self.merits(targets), kind="stable")[::-1].tolist()

    def since_a_gain(self, targets: np.ndarray) -> int:
        """How many exams have followed the first that was about as good as the best."""
        found = self.merits(targets)
        return len(found) - 1 - int((found >= found.max() - _LEAST_GAIN).argmax())

    def deployed_costs(self, training_costs: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """What the deployed policy may cost while the one that explores costs this, and something to spare:
        1.5 standard errors of their ratio, or how far that has lately moved between exams."""
        paired = [i for i, exam in enumerate(self.exams) if exam.training_costs is not None]
        if not paired:
            return training_costs
        cushion = 0.25 * np.where(np.isfinite(targets) & (targets > 0), targets, self.costs.max(0)) + 1e-300
        explored = np.array([self.exams[i].training_costs for i in paired]) + cushion
        ratios = ([self.exams[i].pooled_costs for i in paired] + cushion) / explored
        errors = self._errors[paired] / explored
        each = [smooth(np.r_[1, r], np.r_[0.3, e], _RATIO_DRIFT) for r, e in zip(ratios.T, errors.T, strict=True)]
        ratio, error = np.transpose(each, (1, 2, 0))[:, -1]
        surprise = np.abs(np.diff(ratios[-4:], axis=0)).sum(0) / 3
        spare = np.minimum(np.maximum(1.5 * error, np.minimum(0.7 * surprise, 0.04 * ratio)), 0.2 * ratio)
        spare *= self._caution[-1] * (targets > 0)
        return (ratio + spare) * (training_costs + cushion) - cushion
