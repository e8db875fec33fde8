"""Files that the tools themselves wrote. `writers/` has the scripts, and `written.tar.xz` there is their output."""

import base64
import os
import pickle
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

from ccil_rllib import UserError, load_demonstrations
from ccil_rllib.errors import DataWarning
from tests.demos.writers import truth

pytestmark = pytest.mark.filterwarnings("error::ccil_rllib.errors.DataWarning")


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    with tarfile.open(Path(truth.__file__).with_name("written.tar.xz")) as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("written"), filter="data")
    return folder


def assert_episodes(demos, numbers, steps=None, fields=("actions", "rewards")):
    episodes = [truth.episode(number, steps) for number in numbers]
    assert demos.lengths.tolist() == [len(one["actions"]) for one in episodes]
    np.testing.assert_array_equal(demos.observations[:, :3], np.concatenate([one["obs"][:-1] for one in episodes]))
    for field in fields:
        np.testing.assert_array_equal(getattr(demos, field), np.concatenate([one[field] for one in episodes]))
    if demos.final_observations is not None:
        np.testing.assert_array_equal(demos.final_observations[:, :3], [one["obs"][-1] for one in episodes])
    if demos.terminated is not None:
        assert demos.terminated.tolist() == list(map(truth.terminates, numbers))


@pytest.mark.parametrize(
    "name",
    [
        "d3rlpy_1.h5",
        "d3rlpy_2.h5",
        "d3rlpy_2_even.h5",
        "d3rlpy_2_tuple.h5",
        "datasets_extension.parquet",
        "datasets_steps",
    ],
)
def test_d3rlpy_and_datasets(written, name):
    assert_episodes(demos := load_demonstrations(written / name), range(4), steps=5 if "even" in name else None)
    assert demos.terminated is not None


@pytest.mark.parametrize("name", ["lerobot", "lerobot_padded.parquet"])
def test_lerobot(written, name):
    assert_episodes(demos := load_demonstrations(written / name), range(4))
    assert demos.observations.shape[1] == 3


@pytest.mark.parametrize("name", ["imitation", "imitation_shards", "imitation.parquet", "imitation_shards/*.arrow"])
def test_imitation(written, name):
    assert_episodes(demos := load_demonstrations(written / name), range(4), fields=("actions", "rewards", "costs"))
    assert demos.final_observations is not None
    others = load_demonstrations(written / name, costs=["wear", "load[1]", "bill"])
    np.testing.assert_array_equal(others.costs[:, :2], demos.costs[:, None] * [2, 3])
    np.testing.assert_array_equal(others.costs[:, 2], demos.at_last_steps(demos.episode_costs))


@pytest.mark.parametrize("form", ["episodes", "columns", "plain", "discrete", "unset_episodes", "unset_columns"])
def test_rllib(written, form):
    with pytest.warns(DataWarning, match="were unfinished|lack some of their steps"):  # the recorder lost three pieces
        demos = load_demonstrations(written / f"rllib_{form}")
    numbers = demos.observations[demos.starts, 0].astype(int)
    assert len(set(numbers)) == len(numbers) >= 5
    assert_episodes(demos, numbers, fields=("rewards", "costs") if "episodes" in form else ("rewards",))
    assert demos.terminated is not None and demos.action_form == (None if form == "discrete" else "unit")
    applied = demos.actions if form == "discrete" else (5 + 5 * demos.actions).clip(0, 10)
    np.testing.assert_allclose(applied, demos.next_observations()[:, 3:], atol=1e-5)


def test_an_rllib_episode_with_a_lost_row_is_left_out(written, tmp_path):
    sorted(shutil.copytree(written / "rllib_columns", tmp_path / "log").rglob("*.parquet"))[1].unlink()
    with pytest.warns(DataWarning) as caught:
        demos = load_demonstrations(tmp_path / "log")
    assert any("lack some of their steps" in str(warning.message) for warning in caught)
    assert_episodes(demos, demos.observations[demos.starts, 0].astype(int), fields=("rewards",))


class MakesAFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def packed_log(path, values, protocol=5):
    cells = [pyarrow.compress(pickle.dumps(value, protocol), "lz4", asbytes=True) for value in values]
    columns = {"eps_id": "a", "obs": [base64.b64encode(cell).decode() for cell in cells], "actions": 0}
    pd.DataFrame(columns | {"terminateds": False, "truncateds": [False, True]}).to_parquet(path)
    return path


@pytest.mark.parametrize("protocol", [3, 4, 5])
@pytest.mark.parametrize("dtype", ["<f4", ">f8", "u1", "?"])
def test_rllib_s_compressed_arrays_are_read_without_pickle(protocol, dtype, tmp_path):
    values = np.arange(12).reshape(2, 2, 3).astype(dtype)
    found = load_demonstrations(packed_log(tmp_path / "a.parquet", values, protocol))
    np.testing.assert_array_equal(found.observations, values.reshape(2, 6))


def test_any_other_compressed_pickle_is_run_only_when_asked(tmp_path):
    with pytest.raises(UserError, match="--allow-pickle"):
        load_demonstrations(packed_log(tmp_path / "a.parquet", [MakesAFolder(tmp_path / "ran")] * 2))
    assert not (tmp_path / "ran").exists()
    path = packed_log(tmp_path / "b.parquet", [np.arange(6.0).reshape(2, 3).T] * 2)
    with pytest.raises(UserError, match="--allow-pickle"):
        load_demonstrations(path)
    assert load_demonstrations(path, allow_pickle=True).observations[0].tolist() == [0, 3, 1, 4, 2, 5]


def test_extension_columns_read_alike_once_their_types_are_registered(written, tmp_path):
    import ray.data  # noqa: F401

    assert isinstance(
        pyarrow.parquet.read_schema(next((written / "rllib_plain").rglob("*.parquet")))[3].type, pyarrow.ExtensionType
    )
    with pytest.warns(DataWarning, match="unfinished"):
        demos = load_demonstrations(written / "rllib_plain")
    assert_episodes(demos, demos.observations[demos.starts, 0].astype(int), fields=("rewards",))
    tensors = pyarrow.FixedShapeTensorArray.from_numpy_ndarray(np.arange(8.0).reshape(2, 2, 2))
    pyarrow.parquet.write_table(pyarrow.table({"episode": [0, 0], "obs": tensors, "action": [0, 1]}), tmp_path / "a")
    assert load_demonstrations(tmp_path / "a").observations.tolist() == [[0, 1, 2, 3], [4, 5, 6, 7]]
