"""A run's exams so far, the policies that did best in them, and when the next is due."""

import copy
import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ccil_rllib.evaluation.contest import LOUD
from ccil_rllib.evaluation.exams import Exam, History
from ccil_rllib.evaluation.resemblance import LOW

_ROUND_BATCHES, _ROUND_SHARE, _FEWEST_EPISODES = 5, 0.12, 5
"""A round of training lasts so many batches, or this share of the run so far, or enough to earn so many episodes."""
_KEPT = 5


@dataclass
class ExamRecord:
    exams: list[Exam] = field(default_factory=list)
    actors: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    """By the number of their exam, best first."""
    noise: float = LOUD
    """The share of the exploration noise that examined policies keep."""
    anchored: int = 0
    """The exam whose policy is the anchor."""
    aimed_since: int = 0
    """The first exam under the present targets."""
    round_start: int = 0
    round_batches: int = 0
    round_costs: np.ndarray | float = 0.0

    @cached_property
    def history(self) -> History:
        return History(self.exams)

    def add_batch(self, costs: np.ndarray) -> float:
        """Returns its weight in the round's running mean, in which the k-th batch counts k times."""
        self.round_batches += 1
        weight = 2 / (self.round_batches + 1)
        self.round_costs = self.round_costs + weight * (costs - self.round_costs)
        return weight

    def episodes_due(self, env_steps: int, steps_left: float, length: float, settings: Any) -> int:
        """An exam follows each round, and the last is timed to end with the run. Episodes last `length` at most."""
        trained, share = env_steps - self.round_start, settings.exam_share
        episodes = int(min(math.ceil(share * trained / length), steps_left / length))
        least = _ROUND_BATCHES * settings.batch_size, _ROUND_SHARE * self.round_start, _FEWEST_EPISODES * length / share
        after = steps_left - episodes * length
        due = after < settings.batch_size + length or (trained >= max(least) and after >= max(least) / 2)
        return episodes if due and episodes >= 2 else 0

    def enter(self, exam: Exam, actor: dict[str, np.ndarray], env_steps: int) -> None:
        self.actors[str(len(self.exams))] = actor
        self.exams.append(exam)
        self.history, self.round_start, self.round_batches = History(self.exams), env_steps, 0

    def rank(self, targets: np.ndarray) -> None:
        """Put the actors in order, and forget all but the best."""
        if self.exams:
            best = [name for name in map(str, self.history.ranking(targets)) if name in self.actors]
            self.actors = {name: self.actors[name] for name in best[:_KEPT]}

    def has_stalled(self, targets: np.ndarray, patience: int) -> bool:
        """A run gets twice the patience while no policy has both met the targets and done the job."""
        if not self.exams:
            return False
        waited = min(self.history.since_a_gain(targets), len(self.exams) - self.aimed_since)
        will_do = (self.history.costs <= targets).all(1) & (self.history.resemblances >= LOW)
        return waited >= patience * (1 if will_do.any() else 2)

    def get_state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "ExamRecord":
        state = copy.deepcopy(state)
        state["exams"] = [Exam(**exam) for exam in state.get("exams", [])]
        return cls(**state)
