"""What a source needs to know of a built-in task. The `tasks` package enters its own here as it registers them."""

from dataclasses import dataclass
from typing import Literal

HORIZON = 1000
SAFETY_NAMESPACE = "ccil-safety"
"""Safety-Gymnasium's ids are registered within it, so that they cannot clash with the package's own entries."""


@dataclass(frozen=True)
class Task:
    name: str
    family: Literal["navigation", "locomotion"]
    cost_type: str
    cost_threshold: float | None = None
    """On a locomotion task, a step costs 1 when the cost indicator exceeds this."""
    can_fall: bool = False
    cost_keys: tuple[str, ...] = ("cost",)
    """The keys of `info` that hold a cost of 0 or 1: the whole, and its parts under Safety-Gymnasium's names."""
    batch_entry_point: str = ""
    """MODULE:CLASS of its quick `EnvBatch`, which takes the task's name, a size and the names of the costs."""

    @property
    def gymnasium_id(self) -> str:
        return f"ccil/{self.name}-v0"


TASKS: dict[str, Task] = {}


def find_task(name: str) -> Task | None:
    """Return the task with this name, in any letter case, or with this Gymnasium id."""
    wanted = name.strip().lower()
    return next((task for task in TASKS.values() if wanted in (task.name.lower(), task.gymnasium_id.lower())), None)
