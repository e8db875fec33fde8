import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ccil_rllib.tasks.catalog import TASKS
from ccil_rllib.tasks.locomotion import LocomotionBatch

# Table 1 of the paper.
SIZES = {
    "PointGoal1": (60, 2), "PointButton1": (76, 2), "CarGoal1": (72, 2), "CarButton1": (88, 2),
    "DoggoGoal1": (104, 12), "DoggoButton1": (120, 12), "HalfCheetah": (17, 6), "Hopper": (11, 3),
    "Ant": (27, 8), "Swimmer": (8, 2), "Walker2d": (17, 6), "Humanoid": (376, 17),
}  # fmt: skip
LOCOMOTION = [name for name, task in TASKS.items() if task.family == "locomotion"]


@pytest.mark.filterwarnings("ignore:.*(infinity|different from the unwrapped|symmetric and normalized)")
@pytest.mark.parametrize("task", SIZES)
def test_each_task_has_the_papers_sizes_and_passes_gymnasiums_checker(task):
    env = gymnasium.make(f"ccil/{task}-v0")
    assert (*env.observation_space.shape, *env.action_space.shape) == SIZES[task]
    assert env.unwrapped.data.qpos.shape == (env.unwrapped.model.nq,)
    check_env(env, skip_render_check=True, skip_close_check=True)


@pytest.mark.parametrize("task", LOCOMOTION)
def test_the_batch_equals_gymnasiums_environments(task):
    batch, rng, costs, falls = LocomotionBatch(task, 2), np.random.default_rng(0), set(), 0
    envs = [gymnasium.make(f"ccil/{task}-v0") for _ in range(2)]
    for index, env in enumerate(envs):
        assert batch.reset(index, index) == pytest.approx(env.reset(seed=index)[0], abs=0)
    for time in range(1001):
        scale = batch.action_space.high * (0.2, 1, 3)[time // 20 % 3]
        actions = (scale * rng.uniform(-1, 1, (2, len(scale)))).clip(batch.action_space.low, batch.action_space.high)
        step = batch.step(actions)
        for index, env in enumerate(envs):
            observation, reward, terminated, truncated, info = env.step(actions[index])
            np.testing.assert_array_equal(step.observations[index], observation)
            assert step.rewards[index] == pytest.approx(reward, abs=1e-9)
            assert [part[index] for part in step[2:]] == [info["cost"], terminated, truncated]
            costs.add(info["cost"])
            falls += terminated
            if terminated or truncated:
                np.testing.assert_array_equal(batch.reset(index, time), env.reset(seed=time)[0])
    assert costs == {0, 1}
    assert bool(falls) == TASKS[task].can_fall


@pytest.mark.parametrize(
    ("task", "action", "indicator", "cost"),
    [
        ("HalfCheetah", [0.8] * 6, 0.384, 0),
        ("HalfCheetah", [0.9] * 6, 0.486, 1),
        ("HalfCheetah", [50, 0, 0, 0, 0, 0], 0.1, 0),  # charged after clipping
        ("Hopper", [0.5] * 3, 0.00075, 0),
        ("Hopper", [0.6] * 3, 0.00108, 1),
        ("Ant", [0.7] * 8, 1.96, 0),  # Ant and Humanoid start in the air, without contacts
        ("Ant", [0.75] * 8, 2.25, 1),
        ("Humanoid", [0.3] * 17, 0.153, 0),
        ("Humanoid", [0.4] * 17, 0.272, 1),
    ],
)
def test_control_costs_by_hand(task, action, indicator, cost):
    env = gymnasium.make(f"ccil/{task}-v0")
    env.reset(seed=0)
    info = env.step(np.array(action, dtype=float))[4]
    assert (info["cost_indicator"], info["cost"]) == (pytest.approx(indicator, rel=0.01), cost)


@pytest.mark.parametrize(
    ("task", "velocity", "cost"),
    [("Walker2d", (0.8, 0), 0), ("Walker2d", (-1.3, 0), 1), ("Swimmer", (0.5, 0.5), 0), ("Swimmer", (0, 3), 1)],
)
def test_speed_costs(task, velocity, cost):
    env = gymnasium.make(f"ccil/{task}-v0")
    env.reset(seed=0)
    env.unwrapped.data.qvel[:2] = velocity
    assert env.step(np.zeros(env.action_space.shape))[4]["cost"] == cost


def test_making_halfcheetah_prints_nothing(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gymnasium.make("ccil/HalfCheetah-v0").reset()
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())
