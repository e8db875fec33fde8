"""Other projects' datasets, laid out as their own writers do. Three episodes of 4, 2 and 3 steps."""

import h5py
import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from ccil_rllib import UserError, load_demonstrations
from ccil_rllib.demos.formats import save_demonstrations
from ccil_rllib.errors import DataWarning
from tests.support import random_demonstrations

pytestmark = pytest.mark.filterwarnings("error::ccil_rllib.errors.DataWarning")
D = random_demonstrations()
STEPS = [slice(0, 4), slice(4, 6), slice(6, 9)]
LAST = np.array([0, 0, 0, 1, 0, 1, 0, 0, 1], dtype=bool)


def assert_read(found, final=False):
    for field in ["observations", "actions", "lengths", "rewards", *["final_observations"] * final]:
        np.testing.assert_array_equal(getattr(found, field), getattr(D, field))


def test_d4rl(tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.update(observations=D.observations, next_observations=D.next_observations(), actions=D.actions)
        file.update(rewards=D.rewards, terminals=LAST & (np.arange(9) > 3), timeouts=np.arange(9) == 3)
        file.update({"infos/qpos": D.observations, "infos/wear": D.costs, "metadata/algorithm": "SAC"})
        file["metadata/policy/fc0/weight"] = np.zeros((4, 3))
    assert_read(found := load_demonstrations(tmp_path / "a.hdf5"), final=True)
    assert (found.costs, found.terminated.tolist()) == (None, [False, True, True])
    np.testing.assert_array_equal(load_demonstrations(tmp_path / "a.hdf5", costs=["wear"]).costs, D.costs)


def test_robomimic(tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        for number, steps in zip((1, 2, 10), STEPS, strict=True):
            demo, count = file.create_group(f"data/demo_{number}"), steps.stop - steps.start
            demo.update(actions=D.actions[steps], rewards=D.rewards[steps], states=np.zeros((count, 9)))
            demo["dones"] = np.arange(count) > 0  # every state of success
            for key, seen in (("obs", D.observations[steps]), ("next_obs", D.next_observations()[steps])):
                demo.update({f"{key}/robot0_eef_pos": seen[:, :2], f"{key}/object": seen[:, 2:]})
                demo[f"{key}/agentview_image"] = np.zeros((count, 8, 8, 3), np.uint8)
        file["mask/train"] = [b"demo_1"]
    assert_read(load_demonstrations(tmp_path / "a.hdf5", columns={"obs": "robot0_eef_pos,object"}), final=True)
    with pytest.warns(DataWarning, match="obs is obs/object, obs/robot0_eef_pos, joined in that order"):
        np.testing.assert_array_equal(load_demonstrations(tmp_path).observations, D.observations[:, [2, 0, 1]])


def test_imitation(tmp_path):
    np.savez_compressed(
        path := tmp_path / "a.npz",
        obs=np.concatenate([[*D.observations[steps], D.final_observations[i]] for i, steps in enumerate(STEPS)]),
        acts=D.actions, rews=D.rewards, indices=[4, 6], terminal=[True] * 3,
        infos=np.array([{"cost": cost} for cost in D.costs]),
    )  # fmt: skip
    with pytest.warns(DataWarning, match="--allow-pickle"):
        assert_read(found := load_demonstrations(path), final=True)
    assert (found.costs, found.terminated) == (None, None)
    assert load_demonstrations(path, allow_pickle=True).digest == D.digest


def test_stable_baselines(tmp_path):
    arrays = {"obs": D.observations, "actions": D.actions, "rewards": D.rewards, "episode_returns": D.returns}
    np.savez(tmp_path / "a.npz", **arrays, episode_starts=np.roll(LAST, 1))
    assert_read(load_demonstrations(tmp_path / "a.npz"))


@pytest.mark.parametrize("width", [-1, 3], ids=["lists", "lists of fixed size"])
def test_lerobot(tmp_path, width):
    for folder in ("meta", "data/chunk-000"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "meta/info.json").write_text("{}")
    pyarrow.parquet.write_table(pyarrow.table({"task_index": [0]}), tmp_path / "meta/tasks.parquet")
    for index, steps in enumerate(STEPS):
        frames = np.arange(count := steps.stop - steps.start)
        columns = {
            "observation.image": [{"bytes": b"PNG", "path": "a.png"}] * count,
            "observation.state": pyarrow.array(list(D.observations[steps]), pyarrow.list_(pyarrow.float32(), width)),
            "action": list(D.actions[steps]),
            "next.reward": D.rewards[steps],
            "next.done": frames >= count - 2,
            "episode_index": [index] * count,
            "frame_index": frames,
            "timestamp": frames / 10,
        }
        pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / f"data/chunk-000/episode_{index:06d}.parquet")
    assert_read(load_demonstrations(tmp_path))


def test_parquet_structs_and_uneven_lists(tmp_path):
    columns = {"episode": [0, 0], "obs": [[[1, 2], [3, 4]]] * 2, "action": [[0], [1]], "info": [{"cost": 2}] * 2}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "a")
    found = load_demonstrations(tmp_path / "a")
    assert (found.observations.tolist(), found.mean_cost) == ([[1, 2, 3, 4]] * 2, 4)
    pyarrow.parquet.write_table(pyarrow.table(columns | {"action": [[0], [1, 2, 3]]}), tmp_path / "a")
    with pytest.raises(UserError, match="data row 2, column action: the list has 3 values"):
        load_demonstrations(tmp_path / "a")


def write_omnisafe(path, done):
    arrays = {"obs": D.observations, "action": D.actions, "next_obs": D.next_observations()}
    scalars = {"reward": D.rewards, "cost": D.costs, "done": done}
    np.savez(path, **arrays, **{key: values[:, None].astype(np.float32) for key, values in scalars.items()})
    return path


def test_omnisafe_holds_raw_actions_and_a_lookalike_does_not(tmp_path):
    assert_read(found := load_demonstrations(write_omnisafe(tmp_path / "a.npz", LAST)), final=True)
    assert (found.digest, found.action_form, found.terminated) == (D.digest, "unit", None)
    save_demonstrations(found, tmp_path / "copy.npz")
    assert load_demonstrations(tmp_path / "copy.npz").action_form == "unit"
    with pytest.warns(DataWarning, match="--demo-actions unit"):
        save_demonstrations(found, tmp_path / "copy.csv")
    np.savez(tmp_path / "own.npz", obs=D.observations, action=D.actions, cost=D.costs, done=LAST)
    assert load_demonstrations(tmp_path / "own.npz").action_form is None
    with pytest.raises(UserError, match="before they were scaled"):
        load_demonstrations([tmp_path / "own.npz", tmp_path / "a.npz"])


@pytest.mark.parametrize(("unflagged", "lengths"), [(8, [4, 2]), (5, [4, 3])], ids=["last agent", "earlier agent"])
def test_omnisafe_stops_each_agent_in_mid_episode(tmp_path, unflagged, lengths):
    with pytest.warns(DataWarning, match="is cut off after"):
        found = load_demonstrations(write_omnisafe(tmp_path / "a.npz", LAST & (np.arange(9) != unflagged)))
    assert found.lengths.tolist() == lengths


def test_an_npz_for_each_episode_with_its_last_observation(tmp_path):
    for i, steps in enumerate(STEPS):
        seen = [*D.observations[steps], D.final_observations[i]]
        np.savez(tmp_path / f"license_{i}.npz", states=seen, actions=D.actions[steps, None], rewards=D.rewards[steps])
    assert_read(load_demonstrations(tmp_path), final=True)


def test_stacked_episodes_are_told_from_parallel_environments(tmp_path):
    arrays = {"observations": np.zeros((2, 3, 4)), "actions": np.zeros((2, 3)), "costs": [[1, 2, 3], [0, 0, 1]]}
    np.savez(tmp_path / "a.npz", **arrays, dones=[[0, 0, 1], [0, 0, 1]])
    assert load_demonstrations(tmp_path / "a.npz").episode_costs.tolist() == [6, 1]
    np.savez(tmp_path / "a.npz", **arrays, dones=[[0, 0, 0], [1, 1, 1]])
    with pytest.raises(UserError, match="'dones' has 3 values a step"):
        load_demonstrations(tmp_path / "a.npz")
