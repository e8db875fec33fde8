"""RLlib's recorder as it writes by default: each row is a piece of an episode, packed with msgpack."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import pyarrow

from ccil_rllib.demos.columns.infos import info_columns, leaves
from ccil_rllib.demos.columns.roles import find_roles
from ccil_rllib.demos.columns.steps import from_episodes
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.interface import Format
from ccil_rllib.demos.formats.parquet import measure_parquet, parquet_schema, read_table
from ccil_rllib.demos.formats.rllib_columns import GAPPED, UNFINISHED, is_raw, whole_episodes
from ccil_rllib.demos.request import Request, and_more

_Piece = Mapping[str, Any]


def _recognises(path: Path) -> bool:
    schema = parquet_schema(path)
    return schema.names == ["item"] and schema.types[0] in (pyarrow.binary(), pyarrow.large_binary())


def _decode(item: dict) -> Any:
    """msgpack-numpy's form of numbers. Its own decoder would also unpickle an array of objects."""
    if b"nd" not in item:
        return item
    if item.get(b"kind"):
        return None
    array = np.frombuffer(item[b"data"], item[b"type"])
    return array.reshape(item[b"shape"]) if item[b"nd"] else array[0]


def _steps(title: str, buffer: _Piece) -> dict[str, np.ndarray]:
    """Without those that a piece repeats from the one before it."""
    data, repeated = buffer["data"], buffer["lookback"]
    if buffer["finalized"]:
        return {path: np.asarray(array)[repeated:] for path, array in leaves(title, data)}
    steps = [dict(leaves(title, _with_tuples(step))) for step in data[repeated:]]
    return {path: np.array([step[path] for step in steps]) for path in steps[0]}


def _with_tuples(value: Any) -> Any:
    """msgpack gives a Tuple space's value as a list."""
    if isinstance(value, list) and not all(map(np.isscalar, value)):
        return tuple(map(_with_tuples, value))
    return {key: _with_tuples(value[key]) for key in sorted(value)} if isinstance(value, dict) else value


def _fault(pieces: list[_Piece]) -> str | None:
    if not (pieces[-1]["is_terminated"] or pieces[-1]["is_truncated"]):
        return UNFINISHED
    return None if [one["t_started"] for one in pieces] == [0, *(one["t"] for one in pieces[:-1])] else GAPPED


def _joined(pieces: list[_Piece]) -> dict[str, np.ndarray]:
    """Each piece has the observation that the one before it ended with."""
    parts: dict[str, list[np.ndarray]] = {}
    for number, piece in enumerate(pieces):
        for field in ("observations", "actions", "rewards"):
            for title, array in _steps(field, piece[field]).items():
                parts.setdefault(title, []).append(array[1:] if number and field == "observations" else array)
    flags = {flag: np.full(pieces[-1]["t"], pieces[-1][f"is_{flag}"]) for flag in ("terminated", "truncated")}
    return {title: np.concatenate(arrays) for title, arrays in parts.items()} | flags


def _read(paths: list[Path], request: Request) -> Iterator[Demonstrations]:
    name, found = and_more(paths), dict[str, dict[int, _Piece]]()
    for path in paths:
        for packed in read_table(path)["item"].to_pylist():
            piece = msgpack.unpackb(packed, object_hook=_decode, strict_map_key=False)
            if piece["t"] > piece["t_started"]:
                found.setdefault(piece["id_"], {})[piece["t_started"]] = piece
    pieces = {label: [parts[start] for start in sorted(parts)] for label, parts in found.items()}
    labels = whole_episodes(name, {label: _fault(parts) for label, parts in pieces.items()}, request)
    every = [piece for label in labels for piece in pieces[label]]
    infos = info_columns([info for one in every for info in one["infos"]["data"][one["t_started"] - one["t"] :]])
    episodes, start = {}, 0
    for label in labels:
        steps = slice(start, start := start + pieces[label][-1]["t"])
        episodes[label] = _joined(pieces[label]) | {title: column[steps] for title, column in infos.items()}
    demos = from_episodes(name, episodes, find_roles(name, list(episodes[labels[0]]), request), request)
    yield replace(demos, action_form="unit") if is_raw(demos, list(every[0]["extra_model_outputs"] or ())) else demos


FORMAT = Format(_recognises, measure_parquet, _read, spans_files=True)
