"""NumPy archives: ours, the paper's authors', and those of OmniSafe, imitation and Stable-Baselines."""

import itertools
import math
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ccil_rllib.demos.columns.infos import info_columns
from ccil_rllib.demos.columns.roles import MARKERS, Roles, cost_title, find_costs, find_roles, titles_in
from ccil_rllib.demos.columns.steps import from_arrays, from_episodes
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.interface import Format, needs_pickle, starts_with
from ccil_rllib.demos.limits import Size
from ccil_rllib.demos.native import read_native
from ccil_rllib.demos.request import Request, listed
from ccil_rllib.errors import UserError

_OMNISAFE = {"obs", "action", "reward", "cost", "next_obs", "done"}


class _Header(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype


def is_zip(path: Path) -> bool:
    return starts_with(path, b"PK\x03\x04", b"PK\x05\x06")


def _headers(path: Path) -> dict[str, _Header]:
    headers = {}
    with zipfile.ZipFile(path) as file:
        for name in [name for name in file.namelist() if name.endswith(".npy")]:
            with file.open(name) as stream:
                old = np.lib.format.read_magic(stream) == (1, 0)
                read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shape, _, dtype = read(stream)
            headers[name.removesuffix(".npy")] = _Header(shape, dtype)
    return headers


def measure_npz(path: Path) -> Size:
    """By the arrays' headers, since those say how much memory loading takes."""
    counts = [(math.prod(shape), dtype.itemsize) for shape, dtype in _headers(path).values()]
    return Size(
        max(unzipped_size(path), sum(count * size for count, size in counts)), sum(count for count, _ in counts)
    )


def unzipped_size(path: Path) -> int:
    with zipfile.ZipFile(path) as file:
        return sum(member.file_size for member in file.infolist())


def _load(path: Path, keys: list[str], request: Request) -> dict[str, np.ndarray]:
    headers = _headers(path)
    keys = [key for key in keys if key in headers]
    if not request.allow_pickle and (objects := [key for key in keys if headers[key].dtype.hasobject]):
        raise needs_pickle(path, listed(objects))
    with np.load(path, allow_pickle=request.allow_pickle) as file:
        return {key: file[key] for key in keys}


def read_npz(path: Path, request: Request) -> list[Demonstrations]:
    headers = _headers(path)
    if not headers:
        raise UserError(f"{path} is a zip archive. Unpack it, or save its table as CSV or .xlsx.")
    if "header" in headers:
        return [_choose_costs(read_native(path), request)]
    pickled_infos = "infos" in headers and headers["infos"].dtype.hasobject
    infos = {}
    if pickled_infos and request.allow_pickle:  # imitation keeps each step's `info` as a pickled dictionary
        infos = info_columns(_load(path, ["infos"], request)["infos"].ravel().tolist())
    roles = find_roles(path, [*(key for key, header in headers.items() if header.shape), *infos], request)
    if pickled_infos and not request.allow_pickle and not any(role.startswith("cost:") for role in roles):
        request.note(path, "'infos' is a pickle, and is not read. If it holds the cost, add --allow-pickle")
    stored = infos | _load(path, [*titles_in(roles), "indices", "accucost", "ep_rets"], request)
    if "indices" in stored and "terminal" in stored:
        return [_from_indices(path, stored, roles, request)]
    if _is_stacked(stored, roles):
        return [_from_stacked(path, stored, roles, request)]
    demos = from_arrays(path, stored, roles, request)
    # OmniSafe's collector stores its actor's output, from before it is scaled and clipped.
    if set(headers) == _OMNISAFE and len(headers["done"].shape) == 2 and headers["done"].dtype == np.float32:
        demos = replace(demos, action_form="unit")
    return [demos]


def _choose_costs(demos: Demonstrations, request: Request) -> Demonstrations:
    columns = {cost_title(name): costs for name, costs in demos.cost_columns.items()}
    if others := [role for role in request.columns if role != "cost" and role not in (request.costs or ())]:
        request.note(demos.name, f"the file knows its own layout, so --columns {others[0]}= is not used")
    roles = find_costs(demos.name, list(columns), request)
    return demos.with_costs({role.removeprefix("cost:"): columns[used[0]] for role, used in roles.items()})


def _from_indices(path: Path, stored: dict[str, np.ndarray], roles: Roles, request: Request) -> Demonstrations:
    """imitation's layout: `indices` splits the steps, and each episode has one more observation."""
    cuts, ended = stored["indices"].astype(np.int64), stored["terminal"].astype(bool)
    roles = {role: used for role, used in roles.items() if used != ["terminal"]}
    pieces = {
        title: np.split(stored[title], cuts + (np.arange(len(cuts)) + 1) * (title in roles["obs"]))
        for title in titles_in(roles)
    }
    episodes = {index: {title: parts[index] for title, parts in pieces.items()} for index in range(len(cuts) + 1)}
    # imitation calls an episode terminal at a time limit too, so the flag says something only where it is false.
    return replace(from_episodes(path, episodes, roles, request), terminated=None if ended.all() else ended)


def _is_stacked(stored: dict[str, np.ndarray], roles: Roles) -> bool:
    """The first axis counts episodes. Where it counts the steps of parallel environments, flags end them part-way."""
    if marks := [stored[title] for role in MARKERS for title in roles.get(role, ())]:
        only_last = all(mark.ndim == 2 and mark.shape[1] > 1 and not mark[:, :-1].any() for mark in marks)
        return only_last and any(mark.any() for mark in marks)
    actions = stored[roles["action"][0]]
    by_shape = actions.dtype == object or (actions.ndim > 2 and actions.shape[1] > 1)
    return by_shape or {"acs", "costs"} <= set(stored) or "ep_rets" in stored


def _from_stacked(path: Path, stored: dict[str, np.ndarray], roles: Roles, request: Request) -> Demonstrations:
    """The paper's authors' layout: the first axis is the episode, and a cost may be the episode's total."""
    actions = stored[roles["action"][0]]
    for key, array in stored.items():
        if array.shape[:1] != (len(actions),) or not len(actions):
            raise UserError(f"{path} has actions of {len(actions)} episodes, but '{key}' has the shape {array.shape}.")
    episodes = {index: {key: array[index] for key, array in stored.items()} for index in range(len(actions))}
    costs = [used[0] for role, used in roles.items() if role.startswith("cost:")]
    for (index, episode), title in itertools.product(episodes.items(), costs):
        if np.size(episode[title]) > 1 or not len(actions[index]):
            continue
        total = np.ravel(episode[title])[0]
        running = np.r_[np.zeros(len(actions[index]) - 1), total]  # only the total is known, and only it is used
        if title == "costs":
            running = np.ravel(episode.get("accucost", running)).astype(float)
        if not np.isclose(running[-1], total, rtol=1e-4, equal_nan=True):
            raise UserError(f"{path}, episode {index}: 'accucost' ends at {running[-1]:g}, but 'costs' is {total:g}.")
        episode[title] = np.diff(running, prepend=0)
    demos = from_episodes(path, episodes, roles, request)
    return replace(demos, returns=stored["ep_rets"].reshape(-1)) if "ep_rets" in stored else demos


FORMAT = Format(is_zip, measure_npz, read_npz)
