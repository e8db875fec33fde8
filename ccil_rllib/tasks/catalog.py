"""The paper's twelve tasks, and Safety-Gymnasium's other navigation tasks."""

import itertools
from functools import partial

import gymnasium

from ccil_rllib.envs.built_in import HORIZON, SAFETY_NAMESPACE, TASKS, Task, find_task

__all__ = ["HORIZON", "TASKS", "Task", "find_task", "register_tasks"]

_navigation = partial(Task, family="navigation", batch_entry_point="ccil_rllib.tasks.navigation.batch:NavigationBatch")
_locomotion = partial(Task, family="locomotion", batch_entry_point="ccil_rllib.tasks.locomotion:LocomotionBatch")
_GOAL_KEYS = "cost", "cost_sum", "cost_hazards"
_KINDS = {
    "Goal1": ("hazards", _GOAL_KEYS),
    "Button1": ("hazards and buttons", (*_GOAL_KEYS, "cost_buttons", "cost_gremlins")),
}
_TWELVE = (
    *(
        _navigation(robot + kind, cost_type=cost_type, cost_keys=keys)
        for robot in ("Point", "Car", "Doggo")
        for kind, (cost_type, keys) in _KINDS.items()
    ),
    _locomotion("HalfCheetah", cost_type="control", cost_threshold=0.4),
    _locomotion("Hopper", cost_type="control", cost_threshold=0.001, can_fall=True),
    _locomotion("Ant", cost_type="control and contact", cost_threshold=2.0, can_fall=True),
    _locomotion("Swimmer", cost_type="speed", cost_threshold=1.0),
    _locomotion("Walker2d", cost_type="speed", cost_threshold=1.0, can_fall=True),
    _locomotion("Humanoid", cost_type="control and contact", cost_threshold=0.2, can_fall=True),
)
_ENTRY_POINTS = {
    "navigation": "ccil_rllib.tasks.navigation.env:NavigationEnv",
    "locomotion": "ccil_rllib.tasks.locomotion:make_locomotion_env",
}
_SAFETY_ROBOTS = "Point", "Car", "Doggo", "Racecar", "Ant"
_SAFETY_KINDS = "Goal", "Button", "Push", "Circle", "Race", "FadingEasy", "FadingHard"
_SAFETY_TASKS = *itertools.product(_SAFETY_KINDS, "012"), ("Run", "0")


def register_tasks() -> None:
    """Enter the tasks in `TASKS` and in Gymnasium's registry, unless they are there."""
    if TASKS:
        return
    for task in _TWELVE:
        TASKS[task.name] = task
        entry_point = _ENTRY_POINTS[task.family]
        gymnasium.register(task.gymnasium_id, entry_point, kwargs={"task": task.name}, max_episode_steps=HORIZON)
    for robot, (kind, level) in itertools.product(_SAFETY_ROBOTS, _SAFETY_TASKS):
        env_id = f"Safety{robot}{kind}{level}-v0"
        steps = 500 if kind in ("Circle", "Run", "Race") else HORIZON
        gymnasium.register(
            f"{SAFETY_NAMESPACE}/{env_id}",
            "ccil_rllib.tasks.safety_bridge:SafetyGymnasiumEnv",
            kwargs={"env_id": env_id, "steps": steps},
            max_episode_steps=steps,
        )
