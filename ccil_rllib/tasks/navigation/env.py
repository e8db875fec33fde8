"""One navigation task as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.tasks.catalog import TASKS
from ccil_rllib.tasks.navigation.arena import SUBSTEPS
from ccil_rllib.tasks.navigation.batch import NavigationBatch
from ccil_rllib.tasks.navigation.camera import Camera


class NavigationEnv(gymnasium.Env):
    metadata = {"render_modes": ["rgb_array"], "render_fps": 50}  # noqa: RUF012

    def __init__(self, task: str, render_mode: str | None = None) -> None:
        self._batch = NavigationBatch(task, 1, TASKS[task].cost_keys)
        self.arena = self._batch.arenas[0]
        self.model, self.data = self.arena.model, self.arena.data
        self.observation_space, self.action_space = self._batch.observation_space, self._batch.action_space
        self.frame_skip, self.dt = SUBSTEPS, SUBSTEPS * self.model.opt.timestep
        self.metadata = {**self.metadata, "render_fps": round(1 / self.dt)}
        self.render_mode = render_mode
        self._camera: Camera | None = None

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        return self._batch.reset(0, None if seed is None else seed % 2**32), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        if np.shape(action) != self.action_space.shape:
            raise ValueError(f"Expected an action of shape {self.action_space.shape}, got {np.shape(action)}.")
        step = self._batch.step(np.minimum(np.maximum(action, -1.0), 1.0)[None])
        info = dict(zip(self._batch.cost_names, step.costs[0].tolist(), strict=True))
        info["goal_met"] = bool(self._batch.goals_reached[0])
        # The time limit is the registered TimeLimit wrapper's, so that `max_episode_steps` can change it.
        return step.observations[0], float(step.rewards[0]), bool(step.terminated[0]), False, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        self._camera = self._camera or Camera(self.model, self.data)
        return self._camera.picture()

    def close(self) -> None:
        if self._camera:
            self._camera.close()
        self._camera = None
