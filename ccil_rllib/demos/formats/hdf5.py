"""HDF5: steps end to end, as in DSRL, D4RL and d3rlpy 1, or episode by episode, as in robomimic and d3rlpy 2."""

import re
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ccil_rllib.demos.columns.cells import rows
from ccil_rllib.demos.columns.roles import cost_title, find_roles
from ccil_rllib.demos.columns.steps import from_arrays, from_episodes
from ccil_rllib.demos.columns.titles import natural
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.interface import Format
from ccil_rllib.demos.limits import Size
from ccil_rllib.demos.request import Request
from ccil_rllib.errors import UserError


def is_hdf5(path: Path) -> bool:
    return path.is_file() and h5py.is_hdf5(path)


def measure_hdf5(path: Path) -> Size:
    """Also checks that all of its data is in the file itself."""
    size = values = 0

    def visit(name: str, link: object) -> None:
        nonlocal size, values
        item = None if isinstance(link, h5py.ExternalLink) else file[name]
        if item is None or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
            raise UserError(f"{path}: '{name}' is stored in another file. Copy its data into this one.")
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            size, values = size + item.nbytes, values + item.size

    with h5py.File(path, "r") as file:
        file.visititems_links(visit)
    return Size(size, values)


def _arrays(group: h5py.Group) -> dict[str, h5py.Dataset]:
    """Those at any depth, but for single values and the camera pictures among an observation's parts."""
    names: list[str] = []
    group.visit_links(names.append)
    items = {name: item for name in names if isinstance(item := group[name], h5py.Dataset) and item.shape}
    return {name: item for name, item in items.items() if item.ndim < 4 or "/" not in name}


def _episode_groups(file: h5py.File) -> dict[str, h5py.Group]:
    for parent in [file, *(item for item in file.values() if isinstance(item, h5py.Group))]:
        groups = {name: item for name, item in parent.items() if isinstance(item, h5py.Group)}
        numbered = [name for name in groups if re.search(r"\d$", name)]
        if numbered and not any(isinstance(item, h5py.Dataset) and item.ndim > 1 for item in file.values()):
            return {name: groups[name] for name in sorted(numbered, key=natural)}
    return {}


def _d3rlpy_episode(file: h5py.File, number: int) -> dict[str, np.ndarray]:
    """d3rlpy 2 writes an array `FIELD_NUMBER`, or `FIELD_NUMBER_PART` for each part of a tuple."""
    arrays, steps = {}, len(file[f"actions_{number}"])
    for field in file["columns"].asstr()[()]:
        title = f"{field}_{number}"
        titles = [title] if title in file else takewhile(file.__contains__, (f"{title}_{part}" for part in count()))
        parts = [rows(file[one][()]) if file[one].shape else np.full((steps, 1), file[one][()]) for one in titles]
        arrays[field] = np.hstack(parts)
    return arrays


def read_hdf5(path: Path, request: Request) -> list[Demonstrations]:
    with h5py.File(path, "r") as file:
        episodes: dict[Any, Any] = {name: _arrays(group) for name, group in _episode_groups(file).items()}
        if {"columns", "num_episodes", "actions_0"} <= set(file):
            episodes = {number: _d3rlpy_episode(file, number) for number in range(int(file["num_episodes"][()]))}
        if episodes:
            roles = find_roles(path, list(next(iter(episodes.values()))), request)
            return [from_episodes(path, episodes, roles, request)]
        arrays = _arrays(file)
        order = [title for title in file.attrs.get("ccil_costs", ()) if title in arrays]
        roles = find_roles(path, list(dict.fromkeys([*order, *arrays])), request)
        return [from_arrays(path, arrays, roles, request)]


def write_hdf5(demos: Demonstrations, path: Path) -> None:
    """In DSRL's layout. What the source does not know is left out."""
    terminated, truncated = demos.end_flags()
    costs = ["costs" if name == "cost" else cost_title(name) for name in demos.cost_names]
    arrays = {
        "observations": demos.observations,
        "actions": demos.actions,
        "action_masks": demos.action_masks,
        **dict(zip(costs, demos.cost_table.T, strict=True)),
        "rewards": demos.step_rewards(),
        "next_observations": None if demos.final_observations is None else demos.next_observations(),
        "terminals": None if demos.terminated is None else terminated,
        "timeouts": truncated,
    }
    with h5py.File(path, "w") as file:
        file.update({key: values for key, values in arrays.items() if values is not None})
        file.attrs["ccil_costs"] = costs  # their order, since HDF5 sorts names


FORMAT = Format(is_hdf5, measure_hdf5, read_hdf5)
