"""The navigation engine against bare `mj_step` and against the real Safety-Gymnasium, under random actions."""

import time

import gymnasium
import mujoco
import numpy as np

from benchmarks.common import print_table
from ccil_rllib.tasks.catalog import HORIZON, TASKS
from ccil_rllib.tasks.navigation.arena import SUBSTEPS
from ccil_rllib.tasks.navigation.batch import NavigationBatch
from ccil_rllib.tasks.navigation.env import NavigationEnv
from ccil_rllib.tasks.safety_bridge import SafetyGymnasiumEnv

COPIES = 8


def bare_physics(task: str, actions: np.ndarray) -> float:
    """Steps a second of `mj_step` alone. Resets are left out, and gremlins stand still."""
    env, seconds = NavigationEnv(task), 0.0
    for copy in range(actions.shape[1]):
        env.reset(seed=copy)
        model, data, ctrl, start = env.model, env.data, env.data.ctrl, time.perf_counter()
        for action in actions[:, copy]:
            ctrl[:] = action
            mujoco.mj_step(model, data, SUBSTEPS)
        seconds += time.perf_counter() - start
    return actions[..., 0].size / seconds


def batched(task: str, actions: np.ndarray) -> float:
    batch, start = NavigationBatch(task, COPIES), time.perf_counter()
    for copy in range(COPIES):
        batch.reset(copy, copy)
    for row in actions:
        batch.step(row)
    return actions[..., 0].size / (time.perf_counter() - start)


def one_at_a_time(env: gymnasium.Env, actions: np.ndarray) -> float:
    start = time.perf_counter()
    for copy in range(actions.shape[1]):
        env.reset(seed=copy)
        for action in actions[:, copy]:
            env.step(action)
    return actions[..., 0].size / (time.perf_counter() - start)


def measure(task: str) -> list[str]:
    single = gymnasium.make(TASKS[task].gymnasium_id)
    actions = np.random.default_rng(0).uniform(-1, 1, (HORIZON, COPIES, *(single.action_space.shape or ())))
    bare, ours = bare_physics(task, actions), batched(task, actions)
    alone = one_at_a_time(single, actions[:, :4])
    real = one_at_a_time(SafetyGymnasiumEnv(f"Safety{task}-v0"), actions[:, :1])
    speeds = [f"{bare:,.0f}", f"{ours:,.0f} ({ours / bare:.0%})", f"{alone:,.0f} ({alone / bare:.0%})", f"{real:,.0f}"]
    return [task, *speeds, f"{ours / real:.1f}"]


if __name__ == "__main__":
    header = ["Task", "Bare physics", "Ours, 8 copies", "Ours, one Gymnasium env", "Real package", "8 copies / real"]
    print_table(header, (measure(name) for name, task in TASKS.items() if task.family == "navigation"))
