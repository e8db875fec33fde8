"""Recognising a demonstrations file by its content, and writing one by its name.

A new format is one more module here, with a `FORMAT`: see `interface.py`.
"""

import functools
import importlib
import os
import pkgutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from ccil_rllib.demos.columns.table import to_table
from ccil_rllib.demos.cutting import cut
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.hdf5 import write_hdf5
from ccil_rllib.demos.formats.interface import Format, starts_with
from ccil_rllib.demos.formats.minari import write_minari
from ccil_rllib.demos.join import join
from ccil_rllib.demos.leaving_out import LeftOut
from ccil_rllib.demos.limits import Size, check_size, total
from ccil_rllib.demos.locations import EXPERT_FILE as EXPERT_FILE
from ccil_rllib.demos.locations import find_files
from ccil_rllib.demos.native import write_native
from ccil_rllib.demos.request import Request, and_more
from ccil_rllib.demos.validation import check_contents
from ccil_rllib.errors import DataWarning, UserError, unknown
from ccil_rllib.files import atomic_path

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


@functools.cache
def _formats() -> list[Format]:
    modules = [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    return sorted((module.FORMAT for module in modules if hasattr(module, "FORMAT")), key=lambda kind: kind.rank)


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
    references = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not references or "" in references:
        raise UserError("The path of the demonstrations is empty. Name a file, a folder or a glob.")
    request = Request(columns or {}, [costs] if isinstance(costs, str) else costs, allow_pickle, LeftOut(leave_out))
    try:
        with _reading(and_more(references)):
            files = find_files(references, request, _is_dataset)
        request.several_files = len(files) > 1
        episodes = (cut(part, episode_steps) for part in _parts(_measured(files), request))
        parts = list(filter(None, map(request.left_out.without, episodes)))
        request.left_out.check(and_more(references), bool(parts))
        for part in parts:
            check_contents(part)
        return join(parts, request)
    finally:
        request.warn()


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
    name, formats, size = and_more(files), {}, Size(0, 0)
    check_size(name, sum(file.stat().st_size for file in files))
    for file in files:
        with _reading(file):
            if file.is_file() and not file.stat().st_size:
                raise UserError(f"{file} is empty.")
            for signatures, reason in _REFUSED.items():
                if starts_with(file, *signatures):
                    raise UserError(f"{file} {reason}.")
            formats[file] = next(kind for kind in _formats() if kind.recognises(file))
            size = total([size, formats[file].measure(file)])
        check_size(name, *size)
    return formats


def _is_dataset(folder: Path) -> bool:
    return any(kind.recognises(folder) for kind in _formats())


def _parts(formats: dict[Path, Format], request: Request) -> Iterator[Demonstrations]:
    together = set()
    for file, kind in formats.items():
        if kind.read:
            with _reading(file):
                yield from kind.read(file, request)
        elif kind.read_together and kind not in together:
            together.add(kind)
            with _reading(and_more(files := [path for path in formats if formats[path] is kind])):
                yield from kind.read_together(files, request)


def output_format(path: Path, kind: str | None = None) -> str:
    """Without `kind` the suffix decides, and a name without one is a Minari folder. Refuses a name that is taken."""
    kind = (kind or _SUFFIXES.get(path.suffix.lower(), path.suffix)).lower()
    if kind not in _SUFFIXES.values():
        raise unknown("format", kind, _SUFFIXES.values())
    if path.exists():
        raise UserError(f"{path} already exists. Choose another name.")
    return kind


def save_demonstrations(demonstrations: Demonstrations, path: Path, kind: str | None = None) -> None:
    kind = output_format(path, kind)
    if kind == "npz":
        return write_native(demonstrations, path)
    if form := demonstrations.action_form:
        message = f"{path} will not say that its actions are raw. Read it with --demo-actions {form}."
        warnings.warn(message, DataWarning, stacklevel=2)
    if kind == "minari":
        return write_minari(demonstrations, path)
    with atomic_path(path) as scratch:
        if kind == "hdf5":
            write_hdf5(demonstrations, scratch)
        elif kind == "parquet":
            to_table(demonstrations).to_parquet(scratch, index=False)
        else:
            to_table(demonstrations).to_csv(scratch, index=False, compression="gzip" if kind == "csv.gz" else None)
