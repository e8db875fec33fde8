"""RLlib's recorder with `output_write_episodes=False`: a row for each step, in files that are cut anywhere."""

import base64
import itertools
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
from ccil_rllib.demos.formats.interface import Format, needs_pickle
from ccil_rllib.demos.formats.parquet import measure_parquet, parquet_schema, read_table
from ccil_rllib.demos.limits import check_size
from ccil_rllib.demos.request import Request, and_more, listed
from ccil_rllib.errors import UserError

UNFINISHED, GAPPED = "were unfinished when the recording stopped", "lack some of their steps"
_KEYS = "eps_id", "obs", "actions", "rewards"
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


def _writes(paths: list[Path]) -> list[pyarrow.Table]:
    """Return a table for each time that the recorder wrote, which fills a folder, unless the next one repeats it.

    Without `output_max_rows_per_file` it never empties its buffer, so each write begins with all of the one before.
    """
    is_flat, kept = len({path.parent for path in paths}) == 1, list[pyarrow.Table]()
    for _, files in itertools.groupby(paths, lambda path: path if is_flat else path.parent):
        table = pyarrow.concat_tables(map(read_table, files), promote_options="permissive")
        earlier = kept[-1] if kept else table[:0]
        # Equal writes in which nothing ends may be a standstill.
        grows = len(table) > len(earlier) or any(table["terminateds"].to_pylist() + table["truncateds"].to_pylist())
        if grows and all(
            table[key][: len(earlier)].to_pylist() == earlier[key].to_pylist()
            for key in _KEYS
            if key in table.column_names
        ):
            del kept[-1:]
        kept.append(table)
    return [table for table in kept if len(table)]


def _read(paths: list[Path], request: Request) -> Iterator[Demonstrations]:
    name, titles = and_more(paths), titles_of(parquet_schema(paths[0]))
    roles = find_roles(name, [title for title in titles if not _MODEL_OUTPUTS.fullmatch(title)], request)
    tables = [columns_of(table) for table in _writes(paths)]
    if any("agent_id" in table and len(table["agent_id"].drop_null().unique()) > 1 for table in tables):
        raise UserError(f"{name} holds the steps of several agents. Keep the rows of one agent_id.")
    stored = {
        title: np.concatenate([values(name, title, table[title]) for table in tables]) for title in titles_in(roles)
    }
    log = Log(name, {title: _unpacked(name, title, cells, request) for title, cells in stored.items()}, roles, request)
    faults, rows = _episodes(log)
    log.keep(np.concatenate([rows[label] for label in whole_episodes(name, faults, request)]))
    demos = from_log(log)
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


def _unpacked(name: str, title: str, cells: np.ndarray, request: Request) -> np.ndarray:
    """A compressed cell is a pickled array. Its numbers are taken from the pickle's text, which is never run."""
    if not (cells.ndim == 1 and isinstance(cells[0], str) and cells[0].startswith(_PACKED)):
        return cells
    arrays, size = [], 0
    for cell in cells:
        stream, data = pyarrow.input_stream(pyarrow.py_buffer(base64.b64decode(cell)), compression="lz4"), bytearray()
        while piece := stream.read(2**16):
            data += piece
            check_size(name, size := size + len(piece))
        array = _numbers_in(bytes(data))
        if array is None and not request.allow_pickle:
            raise needs_pickle(name, f"'{title}'")
        arrays.append(np.ravel(pickle.loads(data)) if array is None else array)
    return np.array(arrays)


def _numbers_in(data: bytes) -> np.ndarray | None:
    """Return the pickle's numbers, if it is one array that is stored row by row."""
    steps = [(code.name, argument) for code, argument, _ in pickletools.genops(data)]
    words = " ".join(argument for _, argument in steps if isinstance(argument, str)).split()
    kinds = [word for word in words if re.fullmatch(r"[biuf]\d", word)]
    buffers = [index for index, (_, argument) in enumerate(steps) if isinstance(argument, bytes | bytearray)]
    if not (words[1:2] in (["_frombuffer"], ["_reconstruct"]) and len(kinds) == 1 and buffers):
        return None
    if {"F", "K"} & set(words) or steps[buffers[-1] - 1][0] == "NEWTRUE":  # column by column
        return None
    return np.frombuffer(steps[buffers[-1]][1] or b"", (">" if ">" in words else "<") + kinds[0])


FORMAT = Format(_recognises, measure_parquet, _read, spans_files=True)
