"""Minari datasets, with the cost in `infos["cost"]`."""

import json
import os
import tempfile
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium
import h5py
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from minari.serialization import deserialize_space

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.dsrl import check_hdf5
from ccil_rllib.demos.limits import check_size
from ccil_rllib.demos.steps import rows
from ccil_rllib.errors import UserError

_PLACEHOLDERS = "ccil_placeholders"
"""Our metadata key for the fields that Minari requires but the source did not have."""


def _flatten(values: Any, space: dict[str, Any]) -> np.ndarray:
    """As `gymnasium.spaces.flatten`. It walks the stored description, because Minari sorts a Dict's keys."""
    if space["type"] in ("Dict", "Tuple"):
        parts = space["subspaces"].items() if space["type"] == "Dict" else enumerate(space["subspaces"])
        return np.concatenate([_flatten(values[key], part) for key, part in parts], axis=1)
    if space["type"] == "Box":
        return rows(np.asarray(values))
    described = deserialize_space(space)
    return np.array([gymnasium.spaces.flatten(described, value) for value in values])


def read_minari(data: Path) -> Demonstrations:
    """`data` is the folder that holds metadata.json."""
    metadata = json.loads((data / "metadata.json").read_text())
    # Without these Minari would build the environment that the file names, which runs code.
    if not ("observation_space" in metadata and "action_space" in metadata):
        raise UserError(f"{data}: metadata.json does not describe the observation and action spaces.")
    check_size(data, sum(file.stat().st_size for file in data.rglob("*") if file.is_file()))
    space = json.loads(metadata["observation_space"])
    width = gymnasium.spaces.flatdim(deserialize_space(space))
    check_size(data, 0, int(metadata.get("total_steps", 0)) * width)
    if (main := data / "main_data.hdf5").exists():
        with h5py.File(main, "r") as file:
            check_hdf5(main, file)

    episodes, observations, costs = list(minari.MinariDataset(data).iterate_episodes()), [], []
    if not episodes:
        raise UserError(f"{data} holds no episodes.")
    for episode in episodes:
        where, steps = f"{data}, episode {episode.id}", len(episode.rewards)
        if not steps:
            raise UserError(f"{where} is empty. Remove it.")
        if "cost" not in (episode.infos or {}):
            raise UserError(f"{where} has no infos['cost']. Record the dataset with its infos.")
        cost = np.asarray(episode.infos["cost"]).reshape(-1)
        if len(cost) not in (steps, steps + 1):
            raise UserError(f"{where} has {steps} steps, but {len(cost)} values in infos['cost'].")
        if not (episode.terminations[-1] or episode.truncations[-1]):
            raise UserError(f"{where} is cut off: it is neither terminated nor truncated. Remove it.")
        costs.append(cost[-steps:])  # a first, extra value is the reset's
        observations.append(_flatten(episode.observations, space))
    known = {
        "rewards": np.concatenate([episode.rewards for episode in episodes]),
        "terminated": np.array([episode.terminations[-1] for episode in episodes]),
        "final_observations": np.array([seen[-1] for seen in observations]),
    }
    return Demonstrations(
        observations=np.concatenate([seen[:-1] for seen in observations]),
        actions=np.concatenate([rows(np.asarray(episode.actions)) for episode in episodes]),
        costs=np.concatenate(costs),
        lengths=np.array([len(cost) for cost in costs]),
        name=str(data),
        **{field: values for field, values in known.items() if field not in metadata.get(_PLACEHOLDERS, [])},
    )


def write_minari(demos: Demonstrations, folder: Path) -> None:
    """`minari.MinariDataset(folder / "data")` opens it. In Minari's store, the folder's name is its id."""
    rewards, following = demos.step_rewards(), demos.next_observations()
    fields = {
        "rewards": rewards,
        "terminated": demos.terminated,
        "final_observations": demos.final_observations,
    }
    buffers = []
    for index, (start, length) in enumerate(zip(demos.starts, demos.lengths, strict=True)):
        steps, is_last = slice(start, start + length), np.arange(length) == length - 1
        fell = demos.terminated is not None and bool(demos.terminated[index])
        buffers.append(
            EpisodeBuffer(
                observations=np.concatenate([demos.observations[start : start + 1], following[steps]]),
                actions=demos.actions[steps],
                rewards=np.zeros(length) if rewards is None else rewards[steps],
                terminations=is_last & fell,
                truncations=is_last & (not fell),
                infos={"cost": np.r_[0, demos.costs[steps]]},
            )
        )
    folder.parent.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as store,
        mock.patch.dict(os.environ, MINARI_DATASETS_PATH=str(Path(store).absolute())),
        warnings.catch_warnings(action="ignore"),  # Minari asks for an author, a link and so on
    ):
        minari.create_dataset_from_buffers(
            "demonstrations-v0",
            buffers,
            observation_space=gymnasium.spaces.Box(-np.inf, np.inf, demos.observations.shape[1:]),
            action_space=gymnasium.spaces.Box(-np.inf, np.inf, demos.actions.shape[1:]),
        )
        placeholders = [field for field, values in fields.items() if values is None]
        # Minari takes only an id that ends in a version, and refuses to change one. A folder's name need not.
        file = Path(store, "demonstrations-v0", "data", "metadata.json")
        own = {"dataset_id": folder.name, _PLACEHOLDERS: placeholders}
        file.write_text(json.dumps(json.loads(file.read_text()) | own))
        Path(store, "demonstrations-v0").rename(folder)
