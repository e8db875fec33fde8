"""Each format, written by its own library or to its published layout."""

from dataclasses import replace

import gymnasium
import h5py
import minari
import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
from minari.data_collector import EpisodeBuffer

from ccil_rllib import UserError, load_demonstrations
from ccil_rllib.demos.formats import save_demonstrations
from tests.support import random_demonstrations

RAGGED, EVEN = random_demonstrations(), random_demonstrations((3, 3))
WRITTEN = ["a.npz", "a.csv", "a.csv.gz", "a.parquet", "a.hdf5", "a-v0"]
LAST = np.array([0, 0, 0, 1, 0, 1, 0, 0, 1], dtype=bool)
FELL = np.array([0, 0, 0, 0, 0, 1, 0, 0, 1], dtype=bool)


def assert_same(found, expected):
    for field in ("observations", "actions", "costs", "lengths", "returns"):
        np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))
    assert found.digest == expected.digest


def by_episode(demos, values):
    return np.split(values, demos.starts[1:])


def authors_arrays(demos, dtype):
    costs = by_episode(demos, demos.costs)
    return {
        "obs": np.array(by_episode(demos, demos.observations), dtype=dtype),
        "acs": np.array(by_episode(demos, demos.actions), dtype=dtype),
        "accucost": np.array([cost.cumsum() for cost in costs], dtype=dtype),
        "costs": [cost.sum() for cost in costs],
        "ep_rets": [rewards.sum() for rewards in by_episode(demos, demos.rewards)],
    }


def test_the_authors_npz_is_recognised_whatever_its_name(tmp_path):
    with (tmp_path / "data.csv").open("wb") as file:
        np.savez(file, **authors_arrays(EVEN, float))
    assert_same(load_demonstrations(tmp_path / "data.csv"), EVEN)


def test_object_arrays_load_only_when_allowed(tmp_path):
    np.savez(tmp_path / "data.npz", **authors_arrays(RAGGED, object))
    with pytest.raises(UserError, match="--allow-pickle"):
        load_demonstrations(tmp_path / "data.npz")
    assert_same(load_demonstrations(tmp_path / "data.npz", allow_pickle=True), RAGGED)


@pytest.mark.parametrize("shape", [(9,), (9, 1)])
def test_dsrl(tmp_path, shape):
    scalars = {"rewards": RAGGED.rewards, "costs": RAGGED.costs, "terminals": FELL, "timeouts": LAST & ~FELL}
    with h5py.File(tmp_path / "data", "w") as file:
        file.update(observations=RAGGED.observations, actions=RAGGED.actions)
        file.update({key: values.reshape(shape) for key, values in scalars.items()})
    found = load_demonstrations(tmp_path / "data")
    assert_same(found, RAGGED)
    assert found.terminated.tolist() == [False, True, True]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("at_reset", "storage", "shape"), [([], "hdf5", -1), ([0.0], "hdf5", -1), ([0.0], "arrow", (-1, 1))]
)
def test_minari(tmp_path, monkeypatch, at_reset, storage, shape):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    parts = (
        by_episode(RAGGED, v) for v in (RAGGED.observations, RAGGED.actions, RAGGED.rewards, RAGGED.costs, FELL, LAST)
    )
    buffers = [
        EpisodeBuffer(
            observations=np.concatenate([seen, seen[:1]]), actions=actions, rewards=rewards, terminations=fell,
            truncations=last & ~fell, infos={"cost": np.r_[at_reset, costs].reshape(shape)},
        )
        for seen, actions, rewards, costs, fell, last in zip(*parts, strict=True)
    ]  # fmt: skip
    spaces = {"observation_space": gymnasium.spaces.Box(-9, 9, (3,)), "action_space": gymnasium.spaces.Box(0, 1, (2,))}
    minari.create_dataset_from_buffers("lab/toy-v0", buffers, **spaces, data_format=storage)
    for reference in (tmp_path / "lab/toy-v0", "lab/toy-v0"):
        assert_same(load_demonstrations(reference), RAGGED)


def test_parquet_without_rewards(tmp_path):
    columns = {"episode": list("aaaabbccc"), "cost": RAGGED.costs}
    columns |= {f"obs_{i}": RAGGED.observations[:, i] for i in range(3)}
    columns |= {f"action_{i}": RAGGED.actions[:, i] for i in range(2)}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "data")
    found = load_demonstrations(tmp_path / "data")
    assert (found.digest, found.mean_return) == (RAGGED.digest, None)


@pytest.mark.parametrize("name", WRITTEN)
def test_converting_keeps_the_episodes_and_overwrites_nothing(tmp_path, name):
    save_demonstrations(RAGGED, tmp_path / name)
    with pytest.raises(UserError, match="already exists"):
        save_demonstrations(EVEN, tmp_path / name)
    found = load_demonstrations(tmp_path / name)
    assert_same(found, RAGGED)
    assert found.terminated.tolist() == RAGGED.terminated.tolist()


@pytest.mark.parametrize("name", ["a.npz", "a.csv.gz", "a.parquet", "a.hdf5"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    save_demonstrations(RAGGED, path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(UserError, match="damaged"):
        load_demonstrations(path)


@pytest.mark.filterwarnings("ignore:.*not used")
@pytest.mark.parametrize("name", WRITTEN)
@pytest.mark.parametrize("names", [(), ("wear",), ("wear", "cost", "Motor heat"), ("reward", "obs_0")])
def test_each_cost_keeps_its_name_and_place(tmp_path, name, names):
    costs = {cost: RAGGED.costs + index for index, cost in enumerate(names)}
    save_demonstrations(RAGGED.with_costs(costs), tmp_path / name)
    for wanted in (None, names[::-1], names[:1]):
        found = load_demonstrations(tmp_path / name, costs=wanted)
        assert found.cost_names == (names if wanted is None else wanted)
        assert found.cost_table.T.tolist() == [costs[cost].tolist() for cost in found.cost_names]
        assert found.returns.tolist() == RAGGED.returns.tolist()


@pytest.mark.parametrize("name", WRITTEN)
def test_a_timestamp_survives_every_format(tmp_path, name):
    clock = 1_700_000_000 + np.arange(9.0)[:, None]
    save_demonstrations(replace(RAGGED, observations=clock, final_observations=None), tmp_path / name)
    assert load_demonstrations(tmp_path / name).observations.tolist() == clock.tolist()


def test_minari_opens_what_we_write(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "store"))
    save_demonstrations(RAGGED, tmp_path / "my trips")
    assert minari.MinariDataset(tmp_path / "my trips/data").spec.dataset_id == "my_trips-v0"
    save_demonstrations(RAGGED, tmp_path / "store/lab/van-v2")
    assert list(minari.list_local_datasets()) == ["lab/van-v2"]
    assert minari.load_dataset("lab/van-v2")[1].infos["cost"].tolist() == [0, *RAGGED.costs[4:6]]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_minari_with_structured_spaces_and_no_infos(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    space = gymnasium.spaces.Dict(gear=gymnasium.spaces.Discrete(3), pedal=gymnasium.spaces.Box(0, 1))
    seen = {"gear": np.array([1, 0]), "pedal": np.float32([[0.25], [0]])}
    taken = {"gear": np.array([2]), "pedal": np.float32([[0.5]])}
    episode = EpisodeBuffer(observations=seen, actions=taken, rewards=[1], terminations=[True], truncations=[False])
    minari.create_dataset_from_buffers("van-v0", [episode], observation_space=space, action_space=space)
    found = load_demonstrations("van-v0")
    assert (found.observations.tolist(), found.actions.tolist(), found.costs) == ([[0, 1, 0, 0.25]], [[2, 0.5]], None)
