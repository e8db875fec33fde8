"""d3rlpy 2's HDF5, which has an array for each field of each episode. d3rlpy 1's is plain HDF5."""

from collections.abc import Iterator
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ccil_rllib.demos.columns.roles import find_roles
from ccil_rllib.demos.columns.steps import from_episodes
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.hdf5 import is_hdf5, measure_hdf5
from ccil_rllib.demos.formats.interface import Format
from ccil_rllib.demos.request import Request
from ccil_rllib.errors import UserError


def _recognises(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return {"columns", "num_episodes", "actions_0"} <= set(file)


def _episode(file: h5py.File, fields: list[str], number: int) -> dict[str, Any]:
    if f"actions_{number}" not in file:
        raise UserError(f"{file.filename} counts {file['num_episodes'][()]} episodes, but lacks episode {number}.")
    arrays, steps = {}, len(file[f"actions_{number}"])
    for field in fields:
        parts = list(takewhile(file.__contains__, (f"{field}_{number}_{part}" for part in count())))  # of a tuple
        if parts:
            arrays[field] = np.hstack([file[part][()].reshape(len(file[part]), -1) for part in parts])
        elif (stored := file.get(f"{field}_{number}")) is not None:
            arrays[field] = stored[()] if stored.shape else np.full(steps, stored[()])
    return arrays


def _read(path: Path, request: Request) -> Iterator[Demonstrations]:
    with h5py.File(path, "r") as file:
        fields = list(file["columns"].asstr()[()])
        episodes = {number: _episode(file, fields, number) for number in range(max(int(file["num_episodes"][()]), 1))}
    yield from_episodes(path, episodes, find_roles(path, list(episodes[0]), request), request)


FORMAT = Format(_recognises, measure_hdf5, _read)
