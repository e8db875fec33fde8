"""Our engine, step for step beside the real Safety-Gymnasium."""

import mujoco
import numpy as np
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.tasks.catalog import TASKS
from ccil_rllib.tasks.navigation.batch import NavigationBatch
from ccil_rllib.tasks.navigation.env import NavigationEnv
from ccil_rllib.tasks.safety_bridge import SafetyGymnasiumEnv

NAVIGATION = [name for name, task in TASKS.items() if task.family == "navigation"]


class Pair:
    def __init__(self, task, seed):
        self.ours, self.real, self.rng = (
            NavigationEnv(task),
            SafetyGymnasiumEnv(f"Safety{task}-v0"),
            np.random.default_rng(0),
        )
        self.infos, self.touched = [], set()
        self.reset(seed)

    def reset(self, seed):
        np.testing.assert_allclose(self.ours.reset(seed=seed)[0], self.real.reset(seed=seed)[0], atol=1e-9)
        self.task = self.real.builder.task

    def step(self, count):
        for _ in range(count):
            # Contacts magnify rounding, so each step starts from the real package's state.
            for name in ("qpos", "qvel", "qacc_warmstart"):
                getattr(self.ours.data, name)[:] = getattr(self.task.data, name)
            action = self.rng.uniform(-1, 1, self.ours.action_space.shape)
            ours, real = self.ours.step(action), self.real.step(action)
            np.testing.assert_allclose(ours[0], real[0], atol=1e-6)
            assert ours[1] == pytest.approx(real[1], abs=1e-9)
            assert (ours[2], ours[4]["cost"]) == (real[2], real[4]["cost"])
            parts = [{key: value for key, value in info.items() if "cost_" in key} for info in (ours[4], real[4])]
            assert parts[0] == parts[1]
            assert ours[4]["goal_met"] == real[4].get("goal_met", False)
            self.infos.append(real[4])
            self.touched |= self._touching()

    def _touching(self):
        model = self.task.model
        pairs = model.geom_bodyid[self.task.data.contact.geom]
        robot = model.body_rootid[pairs] == model.body("agent").id
        return {model.body(body).name for body in pairs[robot.any(1)].ravel()}

    def visit(self, body, gap):
        """Put the robot down `gap` metres from a body, and go on for some steps."""
        model, data = self.task.model, self.task.data
        angle = self.rng.uniform(0, 2 * np.pi)
        shift = data.body(body).xpos[:2] + gap * np.array([np.cos(angle), np.sin(angle)]) - data.body("agent").xpos[:2]
        joint = model.body("agent").jntadr[0]
        if model.jnt_type[joint] == mujoco.mjtJoint.mjJNT_SLIDE:
            shift = data.xaxis[joint : joint + 2, :2] @ shift
        start = model.jnt_qposadr[joint]
        data.qpos[start : start + 2] += shift
        data.qvel[:] = 0
        self.step(4)

    def count(self, key):
        return sum(bool(info.get(key)) for info in self.infos)


@pytest.mark.parametrize("task", NAVIGATION)
def test_the_engine_matches_the_real_package_through_every_event(task):
    pair = Pair(task, seed=1)
    pair.step(30)
    for _ in range(6):
        pair.visit("hazard0", 0.1)
        if task.endswith("Goal1"):
            pair.visit("goal", 0.1)
            pair.visit("vase0", 0.17)
        else:
            pair.visit(f"button{pair.task.buttons.goal_button}", 0.15)
            for _ in range(3):  # first while the timer runs, and then after it
                pair.visit(f"button{(pair.task.buttons.goal_button + 1) % 4}", 0.15)
            pair.visit("gremlin0obj", 0.17)
    assert pair.count("goal_met") >= 2
    assert pair.count("cost_hazards")
    if task.endswith("Goal1"):
        assert "vase0" in pair.touched
    else:
        assert pair.count("cost_buttons")
        assert pair.count("cost_gremlins")
    pair.reset(2**32 - 1)
    pair.step(10)


def test_copies_in_a_batch_do_not_affect_each_other():
    batch, rng = EnvSource.parse("PointButton1").make_batch(3), np.random.default_rng(0)
    alone = NavigationEnv("PointButton1")
    first = [batch.reset(index, 10 + index) for index in range(3)]
    np.testing.assert_array_equal(first[1], alone.reset(seed=11)[0])
    for time in range(50):
        actions = rng.uniform(-1, 1, (3, 2))
        np.testing.assert_array_equal(batch.step(actions).observations[1], alone.step(actions[1])[0])
        if time == 20:
            batch.reset(0, 99)


def test_named_parts_come_from_the_batch_engine():
    parts = ["cost_gremlins", "cost", "cost_hazards"]
    batch, alone = EnvSource.parse("PointButton1", parts).make_batch(1), NavigationEnv("PointButton1")
    assert isinstance(batch, NavigationBatch)
    batch.reset(0, 3)
    alone.reset(seed=3)
    for arena in (batch.arenas[0], alone.arena):
        arena.model.body("hazard0").pos[:2] = arena.data.body("agent").xpos[:2]
    info = alone.step(np.zeros(2))[4]
    assert batch.step(np.zeros((1, 2))).costs.tolist() == [[info[part] for part in parts]] == [[0, 1, 1]]
