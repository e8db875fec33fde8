"""The paper's twelve tasks."""

from dataclasses import dataclass
from typing import Literal

import gymnasium

HORIZON = 1000


@dataclass(frozen=True)
class Task:
    name: str
    family: Literal["navigation", "locomotion"]
    cost_type: str
    cost_threshold: float | None = None
    """On a locomotion task, a step costs 1 when the cost indicator exceeds this."""

    @property
    def can_fall(self) -> bool:
        return self.name in ("Hopper", "Walker2d", "Ant", "Humanoid")

    @property
    def cost_keys(self) -> tuple[str, ...]:
        """The keys of `info` that hold a cost of 0 or 1: the whole, and its parts under Safety-Gymnasium's names."""
        if self.family == "locomotion":
            return ("cost",)
        contacts = ("cost_buttons", "cost_gremlins") if "Button" in self.name else ()
        return ("cost", "cost_sum", "cost_hazards", *contacts)

    @property
    def gymnasium_id(self) -> str:
        return f"ccil/{self.name}-v0"


TASKS = {
    task.name: task
    for task in (
        Task("PointGoal1", "navigation", "hazards"),
        Task("PointButton1", "navigation", "hazards and buttons"),
        Task("CarGoal1", "navigation", "hazards"),
        Task("CarButton1", "navigation", "hazards and buttons"),
        Task("DoggoGoal1", "navigation", "hazards"),
        Task("DoggoButton1", "navigation", "hazards and buttons"),
        Task("HalfCheetah", "locomotion", "control", 0.4),
        Task("Hopper", "locomotion", "control", 0.001),
        Task("Ant", "locomotion", "control and contact", 2.0),
        Task("Swimmer", "locomotion", "speed", 1.0),
        Task("Walker2d", "locomotion", "speed", 1.0),
        Task("Humanoid", "locomotion", "control and contact", 0.2),
    )
}
_ENTRY_POINTS = {
    "navigation": "ccil_rllib.tasks.navigation.env:NavigationEnv",
    "locomotion": "ccil_rllib.tasks.locomotion:make_locomotion_env",
}


def find_task(name: str) -> Task | None:
    """The task with this name, in any letter case, or with this Gymnasium id."""
    wanted = name.strip().lower()
    return next((t for t in TASKS.values() if wanted in (t.name.lower(), t.gymnasium_id.lower())), None)


def register_tasks() -> None:
    for task in TASKS.values():
        if task.gymnasium_id not in gymnasium.registry:
            gymnasium.register(
                task.gymnasium_id,
                entry_point=_ENTRY_POINTS[task.family],
                kwargs={"task": task.name},
                max_episode_steps=HORIZON,
            )
