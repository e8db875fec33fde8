"""Each format, written by its own library or to its published layout."""

import io
import zipfile

import gymnasium
import h5py
import minari
import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
from minari.data_collector import EpisodeBuffer

from ccil_rllib import UserError, load_demonstrations
from ccil_rllib.demos import limits
from ccil_rllib.demos.formats import save_demonstrations
from ccil_rllib.errors import DataWarning
from tests.support import random_demonstrations

RAGGED, EVEN = random_demonstrations(), random_demonstrations((3, 3))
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


def write_omnisafe(path, done):
    d = RAGGED
    arrays = {"obs": d.observations, "action": d.actions, "next_obs": d.next_observations()}
    np.savez(path, **arrays, reward=d.rewards[:, None], cost=d.costs[:, None], done=done[:, None].astype(np.float32))


def test_omnisafe(tmp_path):
    write_omnisafe(tmp_path / "data.npz", LAST)
    assert_same(load_demonstrations(tmp_path / "data.npz"), RAGGED)


def test_a_last_episode_that_is_cut_off_is_left_out_with_a_warning(tmp_path):
    write_omnisafe(tmp_path / "data.npz", LAST & (np.arange(9) < 8))
    with pytest.warns(DataWarning, match="episode 2 is cut off after 3 steps"):
        assert load_demonstrations(tmp_path / "data.npz").lengths.tolist() == [4, 2]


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


@pytest.mark.parametrize("name", ["a.npz", "a.csv", "a.parquet", "a.hdf5", "a-v0"])
def test_converting_keeps_the_episodes_and_overwrites_nothing(tmp_path, name):
    save_demonstrations(RAGGED, tmp_path / name)
    with pytest.raises(UserError, match="already exists"):
        save_demonstrations(EVEN, tmp_path / name)
    found = load_demonstrations(tmp_path / name)
    assert_same(found, RAGGED)
    assert found.terminated.tolist() == RAGGED.terminated.tolist()


@pytest.mark.parametrize("name", ["a.npz", "a.parquet", "a.hdf5"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    save_demonstrations(RAGGED, path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(UserError, match="damaged"):
        load_demonstrations(path)


def test_small_files_that_declare_huge_arrays_are_refused(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**10, 3)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as file:
        file.writestr("obs.npy", header.getvalue())
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.create_dataset("observations", (10**10, 3), "f4", chunks=True, compression="gzip")
    for name in ("a.npz", "a.hdf5"):
        with pytest.raises(UserError, match="too large"):
            load_demonstrations(tmp_path / name)


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a-v0"])
def test_the_limit_on_values_holds_for_tables_and_minari(tmp_path, monkeypatch, name):
    save_demonstrations(RAGGED, tmp_path / name)
    monkeypatch.setattr(limits, "MAX_VALUES", 20)
    with pytest.raises(UserError, match="too large"):
        load_demonstrations(tmp_path / name)
