"""RLlib's recorder with `output_write_episodes=False`: a row for each step, in files that are cut anywhere."""

import base64
import pickle
import pickletools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow

from ccil_rllib.demos.columns.arrow import columns_of, titles_of, values
from ccil_rllib.demos.columns.log import Log
from ccil_rllib.demos.columns.roles import find_roles, titles_in
from ccil_rllib.demos.columns.steps import from_log
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.interface import Format
from ccil_rllib.demos.formats.parquet import measure_parquet, parquet_schema, read_table
from ccil_rllib.demos.limits import check_size
from ccil_rllib.demos.request import Request, and_more, listed
from ccil_rllib.errors import UserError

UNFINISHED, GAPPED = "were unfinished when the recording stopped", "lack some of their steps"
_PACKED = "BCJNG"
"""How an LZ4 frame starts in base64."""
_MODEL_OUTPUTS = re.compile(r"agent_id|module_id|action_(dist_inputs|logp|prob)|vf_preds|weights_seq_no|state_out.*")


def whole_episodes(name: object, faults: dict[str, str | None], request: Request) -> list[str]:
    """`faults` has what is wrong with each episode, if anything."""
    for fault in filter(None, dict.fromkeys(faults.values())):
        labels = [label for label, found in faults.items() if found == fault]
        request.note(
            name, f"{len(labels)} of the {len(faults)} episodes {fault}, and are left out: {listed(labels, 3)}"
        )
    if all(faults.values()):
        raise UserError(f"{name} holds no whole episode. Give the recorder's whole folder, for episodes span files.")
    return [label for label, fault in faults.items() if not fault]


def _recognises(path: Path) -> bool:
    return {"eps_id", "terminateds", "truncateds"} <= set(parquet_schema(path).names)


def _read(paths: list[Path], request: Request) -> Iterator[Demonstrations]:
    name, titles = and_more(paths), list(titles_of(parquet_schema(paths[0])))
    roles = find_roles(name, [title for title in titles if not _MODEL_OUTPUTS.fullmatch(title)], request)
    parts: dict[str, list[np.ndarray]] = {title: [] for title in titles_in(roles)}
    unpacker = _Unpacker(request.allow_pickle)
    for path in paths:
        columns = columns_of(table := read_table(path))
        if missing := [title for title in parts if title not in columns]:
            raise UserError(f"{path} has no {listed(missing)}, which {paths[0]} has.")
        if "agent_id" in columns and len(columns["agent_id"].drop_null().unique()) > 1:
            raise UserError(f"{path} holds the steps of several agents. Keep the rows of one agent_id.")
        for title in parts if len(table) else ():
            parts[title].append(unpacker.column(path, title, values(path, title, columns[title])))
    log = Log(name, {title: np.concatenate(arrays) for title, arrays in parts.items()}, roles, request)
    faults, rows = _episodes(log)
    kept = np.concatenate([rows[label] for label in whole_episodes(name, faults, request)])
    demos = from_log(Log(name, {title: column[kept] for title, column in log.columns.items()}, roles, request))
    # A policy's actions are recorded before RLlib stretches them over the action space, as it does by default.
    yield replace(demos, action_form="unit") if is_raw(demos, titles) else demos


def is_raw(demos: Demonstrations, model_outputs: list[str]) -> bool:
    return "action_dist_inputs" in model_outputs and bool((demos.actions % 1).any())


def _episodes(log: Log) -> tuple[dict[str, str | None], dict[str, np.ndarray]]:
    """Each episode's fault and rows. The recorder loses rows where one sample fills several files."""
    labels = pd.Series(log.columns[log.roles["episode"][0]]).astype(str)
    rows = {str(label): np.asarray(found) for label, found in labels.groupby(labels, sort=False).groups.items()}
    ended, seen = log.flag("terminated") | log.flag("truncated"), log.vector("obs")
    following = log.vector("next") if "next" in log.roles else np.zeros(0)
    gaps = dict.fromkeys(rows, 0)
    if following.shape == seen.shape:
        gaps = {label: (~np.isclose(following[r[:-1]], seen[r[1:]])).any(axis=1).sum() for label, r in rows.items()}
    is_chain = sum(gaps.values()) <= log.size / 4
    return {
        label: UNFINISHED if not ended[r].any() else GAPPED if is_chain and gaps[label] else None
        for label, r in rows.items()
    }, rows


class _Unpacker:
    """A compressed cell is a pickled array. Its numbers are taken from the pickle's text, which is never run."""

    def __init__(self, allow_pickle: bool) -> None:
        self._allow_pickle, self._size = allow_pickle, 0
        self._form: tuple[bytes, bytes, int, np.dtype] | None = None
        """Of the last array: the pickle before and after its data, the pickle's length, and its type."""

    def column(self, path: Path, title: str, cells: np.ndarray) -> np.ndarray:
        if not (cells.ndim == 1 and isinstance(cells[0], str) and cells[0].startswith(_PACKED)):
            return cells
        arrays = []
        for cell in cells:
            with pyarrow.input_stream(pyarrow.py_buffer(base64.b64decode(cell)), compression="lz4") as stream:
                data = b"".join(iter(lambda stream=stream: self._piece(path, stream), b""))  # type: ignore[misc]
            if (array := self._array(data)) is None and not self._allow_pickle:
                raise UserError(
                    f"{path} stores '{title}' as Python objects, and loading those can run code. "
                    "If you trust the file, add --allow-pickle."
                )
            arrays.append(np.ravel(pickle.loads(data)) if array is None else array)
        return np.array(arrays)

    def _piece(self, path: Path, stream: pyarrow.NativeFile) -> bytes:
        self._size += len(piece := stream.read(2**16))
        check_size(path, self._size)
        return piece

    def _array(self, data: bytes) -> np.ndarray | None:
        form = self._form
        if not (form and len(data) == form[2] and data.startswith(form[0]) and data.endswith(form[1])):
            form = self._form = _form_of(data)
        return form and np.frombuffer(data[len(form[0]) : len(data) - len(form[1])], form[3])


def _form_of(data: bytes) -> tuple[bytes, bytes, int, np.dtype] | None:
    """If the pickle is one array of numbers, row by row."""
    steps = list(pickletools.genops(data))
    words = " ".join(argument for _, argument, _ in steps if isinstance(argument, str)).split()
    kinds = [word for word in words if re.fullmatch(r"[biuf]\d", word)]
    buffers = [index for index, (_, argument, _) in enumerate(steps) if isinstance(argument, bytes | bytearray)]
    if not (words[1:2] in (["_frombuffer"], ["_reconstruct"]) and len(kinds) == 1 and buffers):
        return None
    if {"F", "K"} & set(words) or steps[buffers[-1] - 1][0].name == "NEWTRUE":  # column by column
        return None
    end, size = steps[buffers[-1] + 1][2] or 0, len(steps[buffers[-1]][1] or b"")
    return data[: end - size], data[end:], len(data), np.dtype((">" if ">" in words else "<") + kinds[0])


FORMAT = Format(_recognises, measure_parquet, read_together=_read)
