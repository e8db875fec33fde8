"""A view of a navigation arena from above."""

import mujoco
import numpy as np
from gymnasium.envs.mujoco.mujoco_rendering import MujocoRenderer

from ccil_rllib.tasks.rendering import choose_backend

_VIEW = {"distance": 5.2, "elevation": -62.0, "azimuth": 90.0, "lookat": np.array([0, -0.2, 0])}


class Camera:
    def __init__(self, model: mujoco.MjModel, data: mujoco.MjData) -> None:
        choose_backend()
        self._renderer = MujocoRenderer(model, data, _VIEW, width=480, height=480, camera_id=-1)
        self._renderer._get_viewer("rgb_array").vopt.geomgroup[:] = 1

    def picture(self) -> np.ndarray:
        return self._renderer.render("rgb_array")

    def close(self) -> None:
        self._renderer.close()
