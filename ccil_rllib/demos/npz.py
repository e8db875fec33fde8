"""NumPy archives: ours, the paper's authors', and OmniSafe's."""

import math
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.limits import check_size
from ccil_rllib.demos.native import read_native
from ccil_rllib.demos.steps import from_flagged_steps, numbers, require, rows
from ccil_rllib.errors import UserError

_OMNISAFE = {"observations": "obs", "actions": "action", "costs": "cost", "ended": "done"}
_OMNISAFE_OPTIONAL = {"rewards": "reward", "next": "next_obs"}
_AUTHORS = ["obs", "acs", "costs"]
_AUTHORS_OPTIONAL = ["accucost", "ep_rets"]


def _survey(path: Path) -> dict[str, bool]:
    """Whether each array needs pickle. Reads only the headers, and checks the sizes that they declare."""
    pickled, size, values = {}, 0, 0
    with zipfile.ZipFile(path) as file:
        for member in file.infolist():
            if member.filename.endswith(".npy"):
                with file.open(member) as stream:
                    old = np.lib.format.read_magic(stream) == (1, 0)
                    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                    shape, _, dtype = read(stream)
                values += math.prod(shape)
                size += max(member.file_size, math.prod(shape) * dtype.itemsize)
                pickled[member.filename.removesuffix(".npy")] = dtype.hasobject
            else:
                size += member.file_size
    check_size(path, size, values)
    return pickled


def read_npz(path: Path, allow_pickle: bool) -> Demonstrations:
    pickled = _survey(path)
    if not pickled:
        raise UserError(f"{path} is a zip archive or a spreadsheet. Unpack it, or save the sheet as CSV.")
    if "header" in pickled:
        return read_native(path)
    authors = any(key in pickled for key in ["acs", *_AUTHORS_OPTIONAL])
    if authors:
        require(path, "the paper's authors' layout", pickled, _AUTHORS)
        wanted = _AUTHORS + _AUTHORS_OPTIONAL
    else:
        require(path, "OmniSafe's layout", pickled, list(_OMNISAFE.values()))
        wanted = list((_OMNISAFE | _OMNISAFE_OPTIONAL).values())
    if not allow_pickle and (objects := [key for key in wanted if pickled.get(key)]):
        raise UserError(
            f"{path} stores {', '.join(objects)} as Python objects, and loading those can run code. "
            "If you trust the file, add --allow-pickle."
        )
    with np.load(path, allow_pickle=allow_pickle) as file:
        stored = {key: file[key] for key in wanted if key in pickled}
    return _from_episodes(path, stored) if authors else from_flagged_steps(path, stored, _OMNISAFE | _OMNISAFE_OPTIONAL)


def _from_episodes(path: Path, stored: Mapping[str, np.ndarray]) -> Demonstrations:
    totals = numbers(stored["costs"], path, "costs").astype(np.float64).reshape(-1)
    episodes: dict[str, list[np.ndarray]] = {}
    for key in [key for key in ("obs", "acs", "accucost") if key in stored]:
        if stored[key].ndim == 0 or len(stored[key]) != len(totals) or not len(totals):
            raise UserError(
                f"{path}: 'costs' has {len(totals)} episodes, but '{key}' has the shape {stored[key].shape}."
            )
        episodes[key] = [rows(numbers(episode, path, key)) for episode in stored[key]]
        for index, (episode, observed) in enumerate(zip(episodes[key], episodes["obs"], strict=True)):
            if not len(episode):
                raise UserError(f"{path}, episode {index} is empty in '{key}'. Remove it.")
            if episode.shape != (wanted := (len(observed), episodes[key][0].shape[1])):
                raise UserError(f"{path}, episode {index}: '{key}' has the shape {episode.shape}, not {wanted}.")
    costs = []
    for index, total in enumerate(totals):
        if "accucost" in episodes:
            running = episodes["accucost"][index][:, 0].astype(np.float64)
            if not np.isclose(running[-1], total, rtol=1e-4):
                raise UserError(
                    f"{path}, episode {index}: 'accucost' ends at {running[-1]:g}, but 'costs' is {total:g}."
                )
        else:  # only the episode's total is known, and only that is used
            running = np.r_[np.zeros(len(episodes["obs"][index]) - 1), total]
        costs.append(np.diff(running, prepend=0))
    return Demonstrations(
        observations=np.concatenate(episodes["obs"]),
        actions=np.concatenate(episodes["acs"]),
        costs=np.concatenate(costs),
        lengths=np.array([len(episode) for episode in episodes["obs"]]),
        returns=numbers(stored["ep_rets"], path, "ep_rets").reshape(-1) if "ep_rets" in stored else None,
        name=str(path),
    )
