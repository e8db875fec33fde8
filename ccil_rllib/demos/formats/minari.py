"""Minari datasets, with each cost in `infos` under its name. Minari is slow to import, so each function does that."""

import json
import re
import tempfile
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.demos.columns.cells import rows
from ccil_rllib.demos.columns.infos import leaves
from ccil_rllib.demos.columns.roles import cost_title, find_roles
from ccil_rllib.demos.columns.steps import from_episodes
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.hdf5 import measure_hdf5
from ccil_rllib.demos.formats.interface import Format
from ccil_rllib.demos.limits import Size
from ccil_rllib.demos.locations import minari_store
from ccil_rllib.demos.request import Request
from ccil_rllib.errors import UserError

_PLACEHOLDERS = "ccil_placeholders"
"""Our metadata key for the fields that Minari requires but the source did not have."""
_COSTS = "ccil_costs"
"""Our metadata key for the infos that are costs."""


def _flatten(values: Any, space: dict[str, Any], one_hot: bool) -> np.ndarray:
    """As `gymnasium.spaces.flatten`. It walks the stored description, because Minari sorts a Dict's keys."""
    from minari.serialization import deserialize_space

    if space["type"] in ("Dict", "Tuple"):
        parts = space["subspaces"].items() if space["type"] == "Dict" else enumerate(space["subspaces"])
        return np.concatenate([_flatten(values[key], part, one_hot) for key, part in parts], axis=1)
    if space["type"] == "Box" or not one_hot:
        return rows(np.asarray(values))
    described = deserialize_space(space)
    return np.array([gymnasium.spaces.flatten(described, value) for value in values])


def _data(folder: Path) -> Path:
    """The folder that holds metadata.json."""
    return folder / "data" if (folder / "data" / "metadata.json").is_file() else folder


def _recognises(path: Path) -> bool:
    data = _data(path)
    return (data / "metadata.json").is_file() and ((data / "main_data.hdf5").exists() or (data / "0").is_dir())


def measure_minari(folder: Path) -> Size:
    from minari.serialization import deserialize_space

    data = _data(folder)
    metadata = json.loads((data / "metadata.json").read_text())
    # Without these Minari would build the environment that the file names, which runs code.
    if not ("observation_space" in metadata and "action_space" in metadata):
        raise UserError(f"{data}: metadata.json does not describe the observation and action spaces.")
    stored = sum(file.stat().st_size for file in data.rglob("*") if file.is_file())
    width = gymnasium.spaces.flatdim(deserialize_space(metadata["observation_space"]))
    inside = measure_hdf5(main) if (main := data / "main_data.hdf5").exists() else Size(0, 0)
    return Size(max(stored, inside.bytes), max(int(metadata.get("total_steps", 0)) * width, inside.values))


def read_minari(folder: Path, request: Request) -> list[Demonstrations]:
    import minari

    data = _data(folder)
    metadata = json.loads((data / "metadata.json").read_text())
    spaces = [json.loads(metadata[key]) for key in ("observation_space", "action_space")]
    unknown, episodes = metadata.get(_PLACEHOLDERS, []), {}
    for episode in minari.MinariDataset(data).iterate_episodes():
        seen, infos = (
            _flatten(episode.observations, spaces[0], one_hot=True),
            dict(leaves("infos", episode.infos or {})),
        )
        episodes[episode.id] = {
            "observations": seen[:-1] if "final_observations" in unknown else seen,
            "actions": _flatten(episode.actions, spaces[1], one_hot=False),
            **({} if "rewards" in unknown else {"rewards": episode.rewards}),
            **({} if "terminated" in unknown else {"terminations": episode.terminations}),
            "truncations": episode.truncations,
            **{cost_title(name): infos.pop(f"infos/{name}") for name in metadata.get(_COSTS, ())},
            **infos,
        }
    if not episodes:
        raise UserError(f"{data} holds no episodes.")
    return [from_episodes(data, episodes, find_roles(data, list(next(iter(episodes.values()))), request), request)]


def _dataset_id(folder: Path) -> str:
    """Minari needs a version at its end. In Minari's store, it is also the folder's path."""
    place, store = folder.resolve(), minari_store().resolve()
    name = re.sub(r"[^-\w/]", "_", place.relative_to(store).as_posix() if store in place.parents else place.name)
    return name if re.search(r"[^/]-v\d+$", name) else f"{name}-v0"


def write_minari(demos: Demonstrations, folder: Path) -> None:
    """`minari.MinariDataset(folder / "data")` opens it."""
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_storage import MinariStorage

    rewards, count = demos.step_rewards(), len(demos.actions)
    fields = {"rewards": rewards, "terminated": demos.terminated, "final_observations": demos.final_observations}
    following, costs = demos.next_observations(), demos.cost_columns
    terminated, truncated = demos.end_flags()
    buffers = [
        EpisodeBuffer(
            observations=np.r_[demos.observations[steps[:1]], following[steps]],
            actions=demos.actions[steps],
            rewards=np.zeros(len(steps)) if rewards is None else rewards[steps],
            terminations=terminated[steps],
            truncations=truncated[steps],
            infos={name: np.r_[0, values[steps]] for name, values in costs.items()},
        )
        for steps in demos.by_episode(np.arange(count))
    ]
    spaces = [
        gymnasium.spaces.Box(-np.inf, np.inf, array.shape[1:], array.dtype.type)
        for array in (demos.observations, demos.actions)
    ]
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as scratch:
        (draft := Path(scratch, "dataset").absolute()).mkdir()
        storage = MinariStorage.new(draft / "data", *spaces)
        storage.update_metadata(
            {
                "dataset_id": _dataset_id(folder),
                "minari_version": minari.__version__,
                _PLACEHOLDERS: [field for field, values in fields.items() if values is None],
                _COSTS: list(demos.cost_names),
            }
        )
        storage.update_episodes(buffers)
        draft.rename(folder)


FORMAT = Format(_recognises, measure_minari, read_minari)
