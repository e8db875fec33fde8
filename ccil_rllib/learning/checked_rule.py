"""A user's rule, with what it returns checked and its errors traced to its own line."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ccil_rllib.errors import TrainingError
from ccil_rllib.learning.constraint import ConstraintRule, Samples, Transitions
from ccil_rllib.learning.own_method import OwnMethod
from ccil_rllib.learning.rule_state import from_plain, to_plain

_RUNS_OWN = {"env_steps", "return", "cost", "limit", "cost_rate", "episode_length", "r_pen", "kl", "resemblance"}
_RUNS_OWN |= {
    "train_seconds",
    "progress",
    "tested",
    "validation_return",
    "validation_cost",
    "discriminator_accuracy",
    "job",
}


def _scalar(loss: Any) -> Any:
    if not hasattr(loss, "requires_grad") or loss.ndim or not loss.isfinite():
        raise ValueError("it must return one finite PyTorch value")
    return loss


class CheckedRule(ConstraintRule):
    def __init__(self, method: OwnMethod, settings: Any, limits: np.ndarray) -> None:
        super().__init__(settings, limits)
        self._method = method
        with self._calling("__init__"):
            self.rule = method.rule(settings, limits.copy())
            if not hasattr(self.rule, "usual_targets"):
                raise ValueError("it must call super().__init__(settings, limits)")
        self.targets = self.usual_targets = self.rule.targets

    @property
    def keeps_limits(self) -> bool:  # type: ignore[override]
        return self.rule.keeps_limits

    def aim_at(self, targets: np.ndarray) -> None:
        super().aim_at(targets)
        self.rule.aim_at(targets)

    @contextlib.contextmanager
    def _calling(self, name: str) -> Iterator[None]:
        """Where the fault is in what a method returned, the line is that of its definition."""
        try:
            yield
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            code, cause = getattr(self._method.rule, name).__code__, self._method.code.blame(error)
            where = "" if ", line " in cause else f" It is defined in {code.co_filename}, line {code.co_firstlineno}."
            raise TrainingError(f"{self._method.title}.{name} failed with {cause}{where}") from error

    def split(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        with self._calling("split"):
            rows, held_out = (np.arange(count)[part] for part in self.rule.split(count, rng))
            if len(rows) < 2:
                raise ValueError("it must leave rows to train on")
            return rows, held_out

    def _array(self, name: str, shape: tuple[int, ...], *arguments: Any) -> np.ndarray:
        with self._calling(name):
            found = np.asarray(getattr(self.rule, name)(*arguments))
            if found.shape != shape:
                each = "cost" if name == "statistic" else "row"
                raise ValueError(f"it must return one value for each {each}, of the shape {shape}, not {found.shape}")
            if not np.isfinite(found.astype(float)).all():
                raise ValueError("it returned values that are not finite")
            return found.astype(np.result_type(found, np.float32))

    def advantage(self, samples: Samples, episode_costs: np.ndarray) -> np.ndarray:
        return self._array("advantage", (len(samples),), samples, episode_costs.copy())

    def reward(self, transitions: Transitions, learned: np.ndarray) -> np.ndarray:
        return self._array("reward", learned.shape, transitions, learned)

    def cost(self, transitions: Transitions) -> np.ndarray:
        return self._array("cost", transitions.costs.shape, transitions)

    def statistic(self, episode_costs: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return self._array("statistic", mean.shape, episode_costs.copy(), mean.copy())

    def discriminator_loss(self, learner_logits: Any, expert_logits: Any, usual: Any) -> Any:
        with self._calling("discriminator_loss"):
            return _scalar(self.rule.discriminator_loss(learner_logits, expert_logits, usual))

    def policy_loss(self, observations: Any, outputs: Any) -> Any:
        with self._calling("policy_loss"):
            loss = self.rule.policy_loss(observations, outputs)
            return loss if isinstance(loss, int | float) and not loss else _scalar(loss)

    def update(self, episode_costs: np.ndarray, held_out: Samples) -> None:
        with self._calling("update"):
            self.rule.update(episode_costs.copy(), held_out)

    def metrics(self) -> dict[str, Any]:
        with self._calling("metrics"):
            found = {str(key): np.array(value, dtype=float) for key, value in self.rule.metrics().items()}
            for key, value in found.items():
                if key in _RUNS_OWN:
                    raise ValueError(f"the run has a figure '{key}' of its own, so name yours otherwise")
                if value.shape not in ((), self.targets.shape):
                    raise ValueError(f"'{key}' must be a number, or have one for each cost")
            return {key: value if value.ndim else float(value) for key, value in found.items()}

    def get_state(self) -> dict[str, Any]:
        with self._calling("get_state"):
            return {"own": to_plain(self.rule.get_state())}

    def set_state(self, state: dict[str, Any]) -> None:
        with self._calling("set_state"):
            self.rule.set_state(from_plain(state["own"]))
