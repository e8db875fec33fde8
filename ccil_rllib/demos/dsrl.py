"""DSRL's HDF5 layout."""

from pathlib import Path

import h5py
import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.limits import check_size
from ccil_rllib.demos.steps import from_flagged_steps, require
from ccil_rllib.errors import UserError

_KEYS = {
    "observations": "observations",
    "actions": "actions",
    "costs": "costs",
    "rewards": "rewards",
    "next": "next_observations",
    "terminated": "terminals",
    "ended": "timeouts",
}


def check_hdf5(path: Path, file: h5py.File) -> None:
    """Its declared size is within the limit, and all of its data is in the file itself."""
    size = values = 0

    def visit(name: str, link: object) -> None:
        nonlocal size, values
        item = None if isinstance(link, h5py.ExternalLink) else file[name]
        if item is None or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
            raise UserError(f"{path}: '{name}' is stored in another file. Copy its data into this one.")
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            size, values = size + item.nbytes, values + item.size

    file.visititems_links(visit)
    check_size(path, size, values)


def read_dsrl(path: Path) -> Demonstrations:
    with h5py.File(path, "r") as file:
        check_hdf5(path, file)
        datasets = {key: item for key, item in file.items() if isinstance(item, h5py.Dataset)}
        flag = "terminals" if "terminals" in datasets else "timeouts"
        require(path, "DSRL's layout", datasets, ["observations", "actions", "costs", flag])
        return from_flagged_steps(path, {key: datasets[key][()] for key in _KEYS.values() if key in datasets}, _KEYS)


def write_dsrl(demos: Demonstrations, path: Path) -> None:
    """What the source does not know is left out."""
    terminated = np.zeros(len(demos.lengths), dtype=bool) if demos.terminated is None else demos.terminated
    arrays = {
        "observations": demos.observations,
        "actions": demos.actions,
        "costs": demos.costs,
        "rewards": demos.step_rewards(),
        "next_observations": None if demos.final_observations is None else demos.next_observations(),
        "terminals": None if demos.terminated is None else demos.at_last_steps(terminated),
        "timeouts": demos.at_last_steps(~terminated),
    }
    with h5py.File(path, "w") as file:
        file.update({key: values for key, values in arrays.items() if values is not None})
