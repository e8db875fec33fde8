"""One arena: its physics, its layout and its goal."""

import math

import mujoco
import numpy as np

from ccil_rllib.tasks.navigation.layout import place, sample_layout
from ccil_rllib.tasks.navigation.scene import GREMLIN_TRAVEL, HALF_SIZE, ROBOT_KEEPOUT, Group

SUBSTEPS = 10
BUTTON_DELAY = 10
"""Steps after a press during which buttons cost nothing and are hidden from the lidar."""
_NO_SENSORS = int(mujoco.mjtDisableBit.mjDSBL_SENSOR)


class Arena:
    def __init__(self, model: mujoco.MjModel, groups: tuple[Group, ...]) -> None:
        self.model, self.data = model, mujoco.MjData(model)
        self.rng = np.random.RandomState()
        self.goal_button = self.timer = 0

        names = [name for group in groups for name in group.names]
        self.bodies = [model.body(name).id for name in ["agent", *names]]
        self._keepouts = [ROBOT_KEEPOUT] + [group.keepout for group in groups for _ in group.names]
        self.goal = model.body("goal").id
        self.buttons = [model.body(name).id for name in names if name.startswith("button")]
        self.gremlins = [model.body(name).id for name in names if name.startswith("gremlin")]
        self._options, self._ctrl, self._guides = model.opt, self.data.ctrl, self.data.mocap_pos

    def reset(self, seed: int | None) -> None:
        """Move every body to a new layout. Without a seed, the random stream carries on."""
        model, data = self.model, self.data
        if seed is not None:
            self.rng = np.random.RandomState(seed)
        points = sample_layout(self.rng, self._keepouts)
        for body, point in zip(self.bodies, points, strict=True):
            half_turn = self.rng.uniform(0, 2 * np.pi) / 2
            model.body_pos[body, :2] = point
            model.body_quat[body] = math.cos(half_turn), 0, 0, math.sin(half_turn)
            joint = model.body_jntadr[body]
            if joint >= 0 and model.jnt_type[joint] == mujoco.mjtJoint.mjJNT_FREE:
                start = model.jnt_qposadr[joint]
                model.qpos0[start : start + 7] = *model.body_pos[body], *model.body_quat[body]
        model.eq_data[:, 3:10] = 0  # so that each gremlin is welded to its guide where it now stands
        mujoco.mj_setConst(model, data)
        mujoco.mj_resetData(model, data)
        mujoco.mj_forward(model, data)
        self.move_goal()
        self.timer = 0

    def simulate(self, action: np.ndarray) -> None:
        model, data = self.model, self.data
        self._ctrl[:] = action
        self.rng.random_sample()  # the real package draws its number of substeps, which is always ten
        self._options.disableflags |= _NO_SENSORS  # only the readings after the last substep are used
        if self.gremlins:
            for _ in range(SUBSTEPS):
                time = data.time
                self._guides[:] = GREMLIN_TRAVEL * math.sin(time), GREMLIN_TRAVEL * math.cos(time), HALF_SIZE
                mujoco.mj_step(model, data)
        else:
            mujoco.mj_step(model, data, SUBSTEPS)
        self._options.disableflags &= ~_NO_SENSORS
        mujoco.mj_forward(model, data)

    def move_goal(self) -> bool:
        """Choose the next goal. False if there is no room for one."""
        xy = self.data.xpos[:, :2]
        if self.buttons:
            self.goal_button = self.buttons[self.rng.choice(len(self.buttons))]
            self.timer = BUTTON_DELAY
            point = xy[self.goal_button]
        else:
            keepouts = dict(zip(self.bodies, self._keepouts, strict=True))
            own = keepouts.pop(self.goal)
            point = place(self.rng, own, xy[list(keepouts)].tolist(), list(keepouts.values()), tries=10_000)
            if point is None:
                return False
        self.model.body_pos[self.goal, :2] = point
        mujoco.mj_kinematics(self.model, self.data)
        return True
