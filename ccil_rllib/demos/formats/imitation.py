"""Hugging Face datasets: a folder of Arrow streams. imitation's have a row for each episode, also as Parquet."""

import base64
import contextlib
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow

from ccil_rllib.demos.columns.arrow import arrow_log, by_row, columns_of, titles_of
from ccil_rllib.demos.columns.infos import info_columns
from ccil_rllib.demos.columns.roles import find_roles
from ccil_rllib.demos.columns.steps import from_episodes, from_log
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.interface import Format, starts_with
from ccil_rllib.demos.formats.parquet import is_parquet, measure_parquet, parquet_schema, read_table
from ccil_rllib.demos.limits import Size, check_size
from ccil_rllib.demos.request import Request
from ccil_rllib.errors import UserError

_STREAM = b"\xff\xff\xff\xff"
_TIME_LIMIT = "infos/TimeLimit.truncated"


def _has_episode_rows(schema: pyarrow.Schema) -> bool:
    return {"obs", "acts", "infos", "terminal"} <= set(schema.names) and hasattr(
        schema.field("infos").type, "value_type"
    )


def _recognises(path: Path) -> bool:
    if path.is_dir():
        return (path / "state.json").is_file() and any(path.glob("*.arrow"))
    return starts_with(path, _STREAM) or _has_episode_rows(parquet_schema(path))


def _shards(path: Path) -> list[Path]:
    """A folder may also hold cached tables, which are no part of it."""
    if path.is_file():
        return [path]
    listed = json.loads((path / "state.json").read_bytes())["_data_files"]
    return [path / Path(entry["filename"]).name for entry in listed]


def _measure(path: Path) -> Size:
    return measure_parquet(path) if is_parquet(path) else Size(sum(one.stat().st_size for one in _shards(path)), 0)


def _table(path: Path) -> pyarrow.Table:
    if is_parquet(path):
        return read_table(path)
    batches, size = [], 0
    for shard in _shards(path):
        with pyarrow.ipc.open_stream(pyarrow.memory_map(str(shard))) as stream:
            for batch in stream:
                check_size(path, size := size + batch.nbytes)  # a stream may be compressed
                batches.append(batch)
    if not sum(map(len, batches)):
        raise UserError(f"{path} holds no episodes.")
    return pyarrow.Table.from_batches(batches)


def _read(path: Path, request: Request) -> Iterator[Demonstrations]:
    if not _has_episode_rows((table := _table(path)).schema):
        roles = find_roles(path, titles_of(table.schema), request)
        yield from_log(arrow_log(path, table, roles, request))
        return
    stored = columns_of(table)
    ended = stored.pop("terminal").to_numpy().astype(bool)
    lists = {title: by_row(path, title, c) for title, c in stored.items() if hasattr(c.type, "value_type")}
    texts = lists.pop("infos")
    infos = info_columns([_plain(json.loads(text), []) for episode in texts for text in episode])
    ends = np.cumsum([len(episode) for episode in texts])
    lists |= {title: np.split(column, ends[:-1]) for title, column in infos.items()}
    episodes = {row: {title: parts[row] for title, parts in lists.items()} for row in range(len(ended))}
    demos = from_episodes(path, episodes, find_roles(path, list(lists), request), request)
    # imitation calls an episode terminal at a time limit too. Stable-Baselines3's wrappers say which those are.
    if _TIME_LIMIT in infos:
        yield replace(demos, terminated=ended & (infos[_TIME_LIMIT][ends - 1] != 1))
    else:
        yield replace(demos, terminated=None if ended.all() else ended)


def _plain(value: Any, seen: list) -> Any:
    """jsonpickle's JSON as data, with nothing imported or called. Of objects, only NumPy's numbers are understood.

    It numbers each dictionary, list and object as it meets it, and refers to one that recurs by that number.
    """
    if not isinstance(value, dict | list):
        return value
    if isinstance(value, dict) and len(value) == 1:
        ((tag, inner),) = value.items()
        if tag == "py/id":
            return seen[inner] if inner < len(seen) else None
        if tag == "py/b64":
            return base64.b64decode(inner)
        if tag in ("py/tuple", "py/set"):
            return tuple(_plain(item, seen) for item in inner)
        if tag in ("py/type", "py/function"):
            return inner
    seen.append(None)
    place = len(seen) - 1
    if isinstance(value, list):
        seen[place] = [_plain(item, seen) for item in value]
    elif "py/reduce" in value:
        seen[place] = _numpy_value(*(_plain(item, seen) for item in value["py/reduce"]))
    else:
        items = {key: _plain(item, seen) for key, item in value.items()}
        seen[place] = items.get("value", items.get("values")) if "py/object" in items else items
    return seen[place]


def _numpy_value(maker: Any, arguments: Any = (), state: Any = None, *_: Any) -> Any:
    with contextlib.suppress(TypeError, ValueError, LookupError):
        if maker == "numpy.dtype":
            return np.dtype(arguments[0]).newbyteorder(state[1])
        if str(maker).endswith("multiarray.scalar") and isinstance(arguments[0], np.dtype):
            return np.frombuffer(arguments[1], arguments[0]).item()
        if str(maker).endswith("multiarray._reconstruct") and isinstance(state[2], np.dtype):
            return np.frombuffer(state[4], state[2]).reshape(state[1], order="F" if state[3] else "C")
    return None


FORMAT = Format(_recognises, _measure, _read)
