"""The six MuJoCo tasks: Gymnasium's environments with the paper's cost signals.

`LocomotionCost` adds the cost to one Gymnasium environment. `LocomotionBatch` steps MuJoCo directly and
computes the same observations, rewards and costs for many copies at once.
"""

import importlib
from typing import Any, SupportsFloat

import gymnasium
import mujoco
import numpy as np

from ccil_rllib.envs.batch import EnvBatch, Step
from ccil_rllib.tasks.catalog import HORIZON, TASKS
from ccil_rllib.tasks.rendering import choose_backend

# The Gymnasium forms whose sizes are the paper's: module, and constructor arguments.
_FORMS: dict[str, tuple[str, dict[str, Any]]] = {
    "HalfCheetah": ("half_cheetah_v5", {}),
    "Hopper": ("hopper_v5", {}),
    "Ant": ("ant_v5", {"include_cfrc_ext_in_observation": False}),
    "Swimmer": ("swimmer_v5", {}),
    "Walker2d": ("walker2d_v5", {}),
    "Humanoid": ("humanoid_v4", {}),
}


def _gymnasium_env(task: str, **kwargs: Any) -> Any:
    module, arguments = _FORMS[task]
    env_class = getattr(importlib.import_module(f"gymnasium.envs.mujoco.{module}"), f"{task}Env")
    # HalfCheetah's XML uses a deprecated attribute, which MuJoCo reports on stderr and in a log file.
    handler = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(lambda message: None)
    try:
        return env_class(**arguments, **kwargs)
    finally:
        mujoco.set_mju_user_warning(handler)


def _contact_cost(task: str, forces: np.ndarray) -> np.ndarray:
    """From `cfrc_ext`, flattened along the last axis. Humanoid-v4 has no such term, so it gets v3's."""
    if task == "Ant":
        return 5e-4 * np.square(forces.clip(-1, 1)).sum(-1)
    return np.minimum(5e-7 * np.square(forces).sum(-1), 10)


class LocomotionCost(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Clips the action, then reports `info["cost"]` and the `info["cost_indicator"]` that decides it."""

    metadata = {"render_modes": ["human", "rgb_array", "depth_array"]}  # noqa: RUF012

    def __init__(self, env: gymnasium.Env, task: str) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, task=task)
        gymnasium.Wrapper.__init__(self, env)
        self.metadata = env.metadata
        self.task = TASKS[task]

    def step(self, action: np.ndarray) -> tuple[np.ndarray, SupportsFloat, bool, bool, dict[str, Any]]:
        env: Any = self.env
        action = np.clip(action, env.action_space.low, env.action_space.high)
        observation, reward, terminated, truncated, info = env.step(action)
        if self.task.name == "Swimmer":
            indicator = np.hypot(info["x_velocity"], info["y_velocity"])
        elif self.task.name == "Walker2d":
            indicator = abs(info["x_velocity"])
        else:
            indicator = env.control_cost(action)
            if self.task.name in ("Ant", "Humanoid"):
                indicator += _contact_cost(self.task.name, env.data.cfrc_ext.ravel())
        info["cost_indicator"] = float(indicator)
        info["cost"] = float(indicator > self.task.cost_threshold)
        return observation, reward, terminated, truncated, info


def make_locomotion_env(task: str, render_mode: str | None = None, **kwargs: Any) -> gymnasium.Env:
    if render_mode not in (None, "human"):
        choose_backend()
    return LocomotionCost(_gymnasium_env(task, render_mode=render_mode, **kwargs), task)


class LocomotionBatch(EnvBatch):
    def __init__(self, task: str, size: int, cost_names: tuple[str, ...] = ("cost",)) -> None:
        self.task = TASKS[task]
        self.envs = [_gymnasium_env(task) for _ in range(size)]
        first = self.envs[0]
        self.size, self.horizon, self.cost_names = size, HORIZON, cost_names
        self.observation_space, self.action_space = first.observation_space, first.action_space
        self._model, self._frame_skip, self._dt = first.model, first.frame_skip, first.dt
        self._control_weight = first._ctrl_cost_weight
        self._has_contact_cost = task in ("Ant", "Humanoid")
        self._datas = [env.data for env in self.envs]
        self._views = {
            name: [getattr(data, name).reshape(-1) for data in self._datas]
            for name in (
                "ctrl",
                "qpos",
                "qvel",
                "xpos",
                "xipos",
                "cinert",
                "cvel",
                "qfrc_actuator",
                "cfrc_ext",
            )
        }
        self._steps = np.zeros(size, dtype=np.int64)
        self._xy = np.zeros((size, 2))

    def _read(self, name: str) -> np.ndarray:
        return np.array(self._views[name])

    def _position(self, qpos: np.ndarray) -> np.ndarray:
        """The point whose velocity is rewarded. Only its first column matters for the planar robots."""
        if self.task.name == "Ant":
            return self._read("xpos")[:, 3:5]
        if self.task.name == "Humanoid":
            mass = self._model.body_mass
            return (mass @ self._read("xipos").reshape(self.size, -1, 3))[:, :2] / mass.sum()
        return qpos[:, :2].copy()

    def reset(self, index: int, seed: int) -> np.ndarray:
        observation = self.envs[index].reset(seed=seed)[0]
        self._steps[index] = 0
        self._xy[index] = self._position(self._read("qpos"))[index]
        return observation

    def step(self, actions: np.ndarray) -> Step:
        name, model = self.task.name, self._model
        for data, ctrl, action in zip(self._datas, self._views["ctrl"], actions, strict=True):
            ctrl[:] = action
            mujoco.mj_step(model, data, self._frame_skip)
            if self._has_contact_cost:
                mujoco.mj_rnePostConstraint(model, data)
        self._steps += 1
        qpos, qvel = self._read("qpos"), self._read("qvel")
        xy = self._position(qpos)
        velocity, self._xy = (xy - self._xy) / self._dt, xy
        control = self._control_weight * np.square(actions).sum(1)
        rewards, indicator = velocity[:, 0] - control, control
        healthy = np.ones(self.size, dtype=bool)

        if name == "HalfCheetah":
            parts = [qpos[:, 1:], qvel]
        elif name == "Swimmer":
            parts = [qpos[:, 2:], qvel]
            indicator = np.hypot(velocity[:, 0], velocity[:, 1])
        elif name == "Hopper":
            parts = [qpos[:, 1:], qvel.clip(-10, 10)]
            bounded = np.abs(np.concatenate([qpos[:, 2:], qvel], axis=1)).max(1) < 100
            healthy = (qpos[:, 1] > 0.7) & (np.abs(qpos[:, 2]) < 0.2) & bounded
            rewards = rewards + healthy
        elif name == "Walker2d":
            parts = [qpos[:, 1:], qvel.clip(-10, 10)]
            healthy = (qpos[:, 1] > 0.8) & (qpos[:, 1] < 2) & (np.abs(qpos[:, 2]) < 1)
            rewards, indicator = rewards + healthy, np.abs(velocity[:, 0])
        elif name == "Ant":
            parts = [qpos[:, 2:], qvel]
            healthy = (qpos[:, 2] >= 0.2) & (qpos[:, 2] <= 1)
            contact = _contact_cost(name, self._read("cfrc_ext"))
            rewards, indicator = rewards + healthy - contact, control + contact
        else:
            parts = [qpos[:, 2:], qvel, *map(self._read, ("cinert", "cvel", "qfrc_actuator", "cfrc_ext"))]
            healthy = (qpos[:, 2] > 1) & (qpos[:, 2] < 2)
            rewards = 1.25 * velocity[:, 0] + 5 - control
            indicator = control + _contact_cost(name, parts[-1])

        costs = (indicator > self.task.cost_threshold).astype(np.float64)
        return Step(np.concatenate(parts, axis=1), rewards, costs[:, None], ~healthy, self._steps >= HORIZON)
