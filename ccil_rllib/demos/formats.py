"""Recognising a demonstrations file by its content, and writing one by its name."""

import os
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import h5py

from ccil_rllib.demos.csv_format import measure_csv, read_csv
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.hdf5 import measure_hdf5, read_hdf5, write_hdf5
from ccil_rllib.demos.join import join
from ccil_rllib.demos.limits import Size, check_size
from ccil_rllib.demos.locations import EXPERT_FILE as EXPERT_FILE
from ccil_rllib.demos.locations import find_files
from ccil_rllib.demos.native import write_native
from ccil_rllib.demos.npz import measure_npz, read_npz
from ccil_rllib.demos.parquet import measure_parquet, read_parquet
from ccil_rllib.demos.request import Request, and_more
from ccil_rllib.demos.table import to_table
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


class _Format(NamedTuple):
    measure: Callable[[Path], Size]
    read: Callable[[Path, Request], list[Demonstrations]]


def load_demonstrations(
    path: str | os.PathLike | Sequence[str | os.PathLike],
    allow_pickle: bool = False,
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    costs: Sequence[str] | None = None,
) -> Demonstrations:
    """Read and join files in any known format, folders, globs, Minari datasets and `ccil expert` folders.

    `columns` maps a role, such as "obs", to the file's names for it: "speed,lidar_*" or a list.
    `costs` names the costs to read. One that the files lack is left out, but if it is the only one, a column called
    `cost` is read in its place, under that name.
    """
    references = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not references or "" in references:
        raise UserError("The path of the demonstrations is empty. Name a file, a folder or a glob.")
    request = Request(columns or {}, [costs] if isinstance(costs, str) else costs, allow_pickle)
    try:
        with _reading(and_more(references)):
            files = find_files(references, request)
        request.several_files = len(files) > 1
        parts = []
        for file, kind in _measured(files).items():
            with _reading(file):
                for part in kind.read(file, request):
                    check_contents(part)
                    parts.append(part)
        return join(parts, request)
    finally:
        request.warn()


@contextmanager
def _reading(name: object) -> Iterator[None]:
    try:
        yield
    except UserError:
        raise
    except PermissionError as error:
        raise UserError(f"Cannot read {error.filename or name}: {error.strerror}.") from None
    except Exception as error:  # each library has its own ways of refusing a damaged file
        raise UserError(f"Cannot read {name}; it may be damaged. {type(error).__name__}: {error}") from error


def _measured(files: list[Path]) -> dict[Path, _Format]:
    """Each file's format, once it is known that all of them together are within the limits."""
    name, formats, total = and_more(files), {}, Size(0, 0)
    check_size(name, sum(file.stat().st_size for file in files))
    for file in files:
        with _reading(file):
            formats[file] = _recognise(file)
            size = formats[file].measure(file)
        total = Size(total.bytes + size.bytes, total.values + size.values)
        check_size(name, *total)
    return formats


def _recognise(path: Path) -> _Format:
    if path.is_dir():
        from ccil_rllib.demos.minari_format import measure_minari, read_minari

        return _Format(measure_minari, read_minari)
    with path.open("rb") as file:
        head = file.read(8)
    if not head:
        raise UserError(f"{path} is empty.")
    for signatures, reason in _REFUSED.items():
        if head.startswith(signatures):
            raise UserError(f"{path} {reason}.")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                return _Format(measure_npz, read_npz)
        from ccil_rllib.demos.xlsx import measure_xlsx, read_xlsx

        return _Format(measure_xlsx, read_xlsx)
    if head.startswith(b"PAR1"):
        return _Format(measure_parquet, read_parquet)
    return _Format(measure_hdf5, read_hdf5) if h5py.is_hdf5(path) else _Format(measure_csv, read_csv)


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
        from ccil_rllib.demos.minari_format import write_minari

        return write_minari(demonstrations, path)
    with atomic_path(path) as scratch:
        if kind == "hdf5":
            write_hdf5(demonstrations, scratch)
        elif kind == "parquet":
            to_table(demonstrations).to_parquet(scratch, index=False)
        else:
            to_table(demonstrations).to_csv(scratch, index=False, compression="gzip" if kind == "csv.gz" else None)
