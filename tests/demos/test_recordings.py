"""Vector environments' logs, flags that mark a goal, and leaving episodes out."""

import gymnasium
import h5py
import numpy as np
import pandas as pd
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from ccil_rllib import UserError, load_demonstrations
from ccil_rllib.demos.formats import save_demonstrations
from ccil_rllib.errors import DataWarning
from tests.support import random_demonstrations

pytestmark = pytest.mark.filterwarnings("error::ccil_rllib.errors.DataWarning")


class Kept(gymnasium.Wrapper):
    """Keeps the observations of its whole episodes."""

    def __init__(self, env):
        super().__init__(env)
        self.whole = []

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        self.seen = [observation]
        return observation, info

    def step(self, action):
        observation, _, terminated, truncated, _ = result = self.env.step(action)
        self.whole += [np.array(self.seen)] * (terminated or truncated)
        self.seen.append(observation)
        return result


def vector_log(task, mode, copies=3):
    limit = {"max_episode_steps": 30} if task == "Pendulum-v1" else {}
    envs = SyncVectorEnv([lambda: Kept(gymnasium.make(task, **limit))] * copies, autoreset_mode=mode)
    envs.action_space.seed(0)
    seen, rows, episodes = envs.reset(seed=0)[0], [], np.zeros(copies, int)
    for _ in range(320):
        following, *results, _ = envs.step(actions := envs.action_space.sample())
        rows += zip(range(copies), episodes, seen, actions, *results, strict=True)
        seen, episodes = following, episodes + (results[1] | results[2])
    log = pd.DataFrame(rows, columns=["env_id", "episode", "obs", "action", "reward", "terminated", "truncated"])
    return log, [episode for env in envs.envs for episode in env.whole]


def load(log, tmp_path, **options):
    log.to_parquet(tmp_path / "log.parquet")
    return load_demonstrations(tmp_path / "log.parquet", **options)


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("task", ["CartPole-v1", "Pendulum-v1"])
def test_a_vector_log_gives_each_copy_s_whole_episodes(task, mode, numbered, tmp_path):
    log, whole = vector_log(task, mode)
    with pytest.warns(DataWarning) as caught:
        demos = load(log if numbered else log.drop(columns="episode"), tmp_path)
    assert any("autoreset" in str(warning.message) for warning in caught) == (mode == AutoresetMode.NEXT_STEP)
    assert demos.lengths.tolist() == list(map(len, whole))
    np.testing.assert_array_equal(demos.observations, np.concatenate(whole))


@pytest.mark.parametrize("copies", [2, 8])
@pytest.mark.parametrize("task", ["CartPole-v1", "Pendulum-v1"])
def test_interleaved_copies_without_their_numbers_are_refused(task, copies, tmp_path):
    log = vector_log(task, AutoresetMode.SAME_STEP, copies)[0].drop(columns="episode")
    with pytest.raises(UserError, match=f"interleave {copies} copies"):
        load(log.drop(columns="env_id"), tmp_path)
    with pytest.warns(DataWarning, match="cut off"):
        named = load(log.rename(columns={"env_id": "lane"}), tmp_path, columns={"env": "lane"})
        assert named.digest == load(log, tmp_path).digest


@pytest.mark.parametrize("shape", [np.arange(12.0), np.arange(12.0) ** 2 % 7], ids=["smooth", "jumpy"])
def test_episodes_that_repeat_each_other_are_not_taken_for_copies(shape, tmp_path):
    log = pd.DataFrame({"obs": np.tile(shape, 20), "action": 0, "done": np.arange(240) % 12 == 11})
    assert load(log, tmp_path).lengths.tolist() == [12] * 20


@pytest.mark.parametrize("env", [["Hopper"] * 8, ["town"] * 2 + ["field"] * 6])
def test_a_column_env_that_numbers_no_copies_changes_nothing(env, tmp_path):
    log = pd.DataFrame({"episode": [0] * 4 + [1] * 4, "env": env, "obs": range(8), "action": 0})
    assert load(log, tmp_path).lengths.tolist() == [4, 4]


@pytest.mark.parametrize("goal", [[7, 8, 9, 25, 26, 27, 28, 29], [4, 16]], ids=["stays at it", "passes it"])
def test_antmaze_s_terminals_mark_the_goal(goal, tmp_path):
    steps = np.arange(40)
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.update(observations=np.c_[steps % 10, np.sin(steps % 10)], actions=np.zeros((40, 1)))
        file.update(terminals=np.isin(steps, goal), timeouts=steps % 10 == 9)
    with pytest.warns(DataWarning, match="marks a goal"):
        assert load_demonstrations(tmp_path / "a.hdf5").lengths.tolist() == [10] * 4


def test_terminals_that_reset_end_episodes_even_between_even_timeouts(tmp_path):
    times = np.concatenate([np.arange(length) for length in (10, 5, 5, 10)])
    log = pd.DataFrame(
        {"obs": times, "action": 0, "terminals": np.arange(30) == 14, "timeouts": np.arange(30) % 10 == 9}
    )
    assert load(log, tmp_path).lengths.tolist() == [10, 5, 5, 10]


@pytest.fixture
def days(tmp_path):
    for name, lengths in (("may.csv", (1, 2, 3, 4)), ("june.npz", (5, 6))):
        save_demonstrations(random_demonstrations(lengths), tmp_path / name)
    return tmp_path


@pytest.mark.parametrize(
    ("names", "lengths"),
    [
        ([3], [5, 6, 1, 2, 3]),
        (["2-3"], [5, 6, 1, 2]),
        (["0 of may.csv, 1 of june.npz"], [5, 2, 3, 4]),
        (["may.csv"], [5, 6]),
    ],
)
def test_episodes_are_left_out_by_name(days, names, lengths):
    assert load_demonstrations(days, leave_out=names).lengths.tolist() == lengths


@pytest.mark.parametrize(
    ("names", "message"),
    [(["3,9"], "names '9'"), (["1"], "2 files have an episode 1"), (["may.csv", "june.npz"], "leaves no episode")],
)
def test_a_name_that_is_unknown_or_ambiguous_is_refused(days, names, message):
    with pytest.raises(UserError, match=message):
        load_demonstrations(days, leave_out=names)


def test_an_episode_that_would_be_refused_can_be_left_out(tmp_path):
    log = pd.DataFrame({"episode": list("aabbcc"), "obs": [0, np.nan, 2, 3, 4, 5], "action": 0, "terminated": False})
    log["truncated"] = [0, 1, 0, 0, 0, 1]
    with pytest.raises(UserError, match="--leave-out b"):
        load(log, tmp_path)
    assert load(log, tmp_path, leave_out=["a,b"]).observations.ravel().tolist() == [4, 5]


def test_a_folder_s_own_file_hides_no_other_log(days):
    (days / "june.npz").rename(days / "demonstrations.npz")
    assert len(load_demonstrations(days).lengths) == 6
    for name in ("policy.npz", "checkpoint.npz", "curve.csv", "manifest.json", "ray.log"):
        (days / name).write_text("of the run that trained the expert")
    assert len(load_demonstrations(days).lengths) == 6
