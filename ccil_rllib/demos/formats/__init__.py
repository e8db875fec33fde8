"""Recognising a demonstrations file by its content, and writing one by its name.

A new format is one more module here, with a `FORMAT` that is listed in `_FORMATS`: see `interface.py`.
"""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ccil_rllib.demos.columns.table import to_table
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.endings import with_true_ends
from ccil_rllib.demos.formats import csv, hdf5, imitation, minari, npz, parquet, rllib_columns, rllib_episodes, xlsx
from ccil_rllib.demos.formats.interface import Format, starts_with
from ccil_rllib.demos.join import join
from ccil_rllib.demos.leaving_out import LeftOut
from ccil_rllib.demos.limits import check_size
from ccil_rllib.demos.locations import EXPERT_FILE as EXPERT_FILE
from ccil_rllib.demos.locations import find_files
from ccil_rllib.demos.native import write_native
from ccil_rllib.demos.request import Request, and_more
from ccil_rllib.demos.validation import check_contents
from ccil_rllib.errors import UserError, unknown, warn
from ccil_rllib.files import atomic_path, check_new

_FORMATS = [
    module.FORMAT for module in (imitation, minari, rllib_columns, rllib_episodes, xlsx, hdf5, npz, parquet, csv)
]
"""One tool's layout is recognised before the container that it is stored in, and plain text comes last."""
_REFUSED = {
    (b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "is compressed, and not with gzip. Unpack it first",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "is a pickle, which is never loaded. Save it as a table",
    (b"\x93NUMPY",): "is a single array. Save observations, actions and costs together, as a table",
    (b"\xd0\xcf\x11\xe0",): "is an old or a locked spreadsheet. Save it as .xlsx without a password, or as CSV",
}
_SUFFIXES = {
    ".npz": "npz",
    ".csv": "csv",
    ".gz": "csv.gz",
    ".parquet": "parquet",
    ".hdf5": "hdf5",
    ".h5": "hdf5",
    "": "minari",
}


def load_demonstrations(
    path: str | os.PathLike | Sequence[str | os.PathLike],
    allow_pickle: bool = False,
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    costs: Sequence[str] | None = None,
    leave_out: Sequence[str | int] = (),
    episode_steps: int | None = None,
) -> Demonstrations:
    """Read and join files in any known format, folders, globs, datasets and `ccil expert` folders.

    `columns` maps a role, such as "obs", to the file's names for it: "speed,lidar_*" or a list.
    `costs` names the costs to read. One that the files lack is left out, but if it is the only one, a column called
    `cost` is read in its place, under that name.
    `leave_out` names episodes as messages do: 3, "7-9", "3 of june.csv", or "june.csv" for a whole file.
    `episode_steps` cuts a long log into episodes of that many steps.
    """
    names = [costs] if isinstance(costs, str) else costs
    return read(path, Request(columns or {}, names, allow_pickle, LeftOut(leave_out), episode_steps=episode_steps))


def read(path: str | os.PathLike | Sequence[str | os.PathLike], request: Request) -> Demonstrations:
    """Find, measure, read and join the files."""
    references = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not references or "" in references:
        raise UserError("The path of the demonstrations is empty. Name a file, a folder or a glob.")
    try:
        with _reading(and_more(references)):
            files = find_files(references, request, lambda folder: any(kind.recognises(folder) for kind in _FORMATS))
        request.several_files = len(files) > 1
        return join(_mended(_parts(_measured(files), request), and_more(references), request), request)
    finally:
        request.warn()


def _mended(parts: Iterable[Demonstrations], name: str, request: Request) -> list[Demonstrations]:
    """Return the parts checked, in the episodes that the user means, and without those to be left out."""
    ended = (with_true_ends(part, request.episode_steps, request.time_limit) for part in parts)
    kept = list(filter(None, map(request.left_out.without, ended)))
    request.left_out.check(name)
    if not kept:
        raise UserError(f"--leave-out leaves no episode of {name}.")
    for part in kept:
        check_contents(part)
    return kept


def as_requested(demos: Demonstrations, request: Request) -> Demonstrations:
    """Treat demonstrations that are already in memory as those of a file."""
    check_contents(demos)
    return _mended([demos], demos.name, request)[0]


@contextmanager
def _reading(name: object) -> Iterator[None]:
    try:
        yield
    except (UserError, MemoryError):
        raise
    except PermissionError as error:
        raise UserError(f"Cannot read {error.filename or name}: {error.strerror}.") from None
    except Exception as error:  # each library has its own ways of refusing a damaged file
        raise UserError(f"Cannot read {name}; it may be damaged. {type(error).__name__}: {error}") from error


def _measured(files: list[Path]) -> dict[Path, Format]:
    """Each file's format, once it is known that all of them together are within the limits."""
    name, formats, size = and_more(files), {}, np.zeros(2)
    check_size(name, sum(file.stat().st_size for file in files))
    for file in files:
        with _reading(file):
            if file.is_file() and not file.stat().st_size:
                raise UserError(f"{file} is empty.")
            for signatures, reason in _REFUSED.items():
                if starts_with(file, *signatures):
                    raise UserError(f"{file} {reason}.")
            formats[file] = next(kind for kind in _FORMATS if kind.recognises(file))
            size += formats[file].measure(file)
        check_size(name, *size)
    return formats


def _parts(formats: dict[Path, Format], request: Request) -> Iterator[Demonstrations]:
    groups: dict[object, list[Path]] = {}
    for file, kind in formats.items():
        groups.setdefault(kind if kind.spans_files else file, []).append(file)
    for files in groups.values():
        kind = formats[files[0]]
        with _reading(and_more(files)):
            yield from kind.read(files if kind.spans_files else files[0], request)


def output_format(path: Path, kind: str | None = None) -> str:
    """Without `kind` the suffix decides, and a name without one is a Minari folder. Refuses a name that is taken."""
    kind = (kind or _SUFFIXES.get(path.suffix.lower(), path.suffix)).lower()
    if kind not in _SUFFIXES.values():
        raise unknown("format", kind, _SUFFIXES.values())
    check_new(path)
    return kind


def save_demonstrations(demonstrations: Demonstrations, path: Path, kind: str | None = None) -> None:
    kind = output_format(path, kind)
    if kind == "npz":
        return write_native(demonstrations, path)
    if form := demonstrations.action_form:
        warn(f"{path} will not say that its actions are raw. Read it with --demo-actions {form}.")
    if kind == "minari":
        return minari.write_minari(demonstrations, path)
    with atomic_path(path) as scratch:
        if kind == "hdf5":
            hdf5.write_hdf5(demonstrations, scratch)
        elif kind == "parquet":
            to_table(demonstrations).to_parquet(scratch, index=False)
        else:
            to_table(demonstrations).to_csv(scratch, index=False, compression="gzip" if kind == "csv.gz" else None)
