"""Recognising a demonstrations file by its content, and writing one by its name."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.dsrl import read_dsrl, write_dsrl
from ccil_rllib.demos.limits import check_size
from ccil_rllib.demos.native import write_native
from ccil_rllib.demos.npz import read_npz
from ccil_rllib.demos.table import to_table
from ccil_rllib.demos.table_files import read_csv, read_parquet
from ccil_rllib.demos.validation import check_contents
from ccil_rllib.errors import UserError, unknown
from ccil_rllib.files import atomic_path

EXPERT_FILE = "demonstrations.npz"
_REFUSED = {
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "is compressed. Unpack it first",
    (
        b"\x80\x02",
        b"\x80\x03",
        b"\x80\x04",
        b"\x80\x05",
    ): "is a pickle, which is never loaded. Save it as a table",
    (b"\x93NUMPY",): "is a single array. Save observations, actions and costs together, as a table",
    (b"\xd0\xcf\x11\xe0",): "is a spreadsheet. Save it as CSV",
}
_SUFFIXES = {
    ".npz": "npz",
    ".csv": "csv",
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
) -> Demonstrations:
    """Read a file in any known format, a Minari dataset's folder or local id, or a `ccil expert` folder."""
    paths = [path] if isinstance(path, str | os.PathLike) else path
    if len(paths) != 1 or columns:
        raise UserError("Give one file, with the usual column names.")
    place = Path(paths[0]).expanduser()
    store = Path(os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets")
    if not place.exists() and (store / place / "data").is_dir():
        place = store / place
    try:
        demonstrations = _read(place, allow_pickle)
    except UserError:
        raise
    except Exception as error:  # each library has its own ways of refusing a damaged file
        raise UserError(f"Cannot read {place}; it may be damaged. {type(error).__name__}: {error}") from error
    check_contents(demonstrations)
    return demonstrations


def _read(path: Path, allow_pickle: bool) -> Demonstrations:
    if path.name in ("main_data.hdf5", "metadata.json") and (path.parent / "metadata.json").exists():
        path = path.parent
    if path.is_dir():
        for data in (path / "data", path):
            if (data / "metadata.json").exists():
                from ccil_rllib.demos.minari_format import read_minari

                return read_minari(data)
        if not (path / EXPERT_FILE).exists():
            raise UserError(f"{path} is a folder, but neither a Minari dataset nor an expert's. Name a file.")
        path /= EXPERT_FILE
    if not path.is_file():
        raise UserError(f"There is no file {path}.")
    check_size(path, path.stat().st_size)
    with path.open("rb") as file:
        head = file.read(8)
    if not head:
        raise UserError(f"{path} is empty.")
    for signatures, reason in _REFUSED.items():
        if head.startswith(signatures):
            raise UserError(f"{path} {reason}.")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(path, allow_pickle)
    if head.startswith(b"PAR1"):
        return read_parquet(path)
    return read_dsrl(path) if h5py.is_hdf5(path) else read_csv(path)


def save_demonstrations(demonstrations: Demonstrations, path: Path, kind: str | None = None) -> None:
    """Without `kind` the suffix decides, and a name without one is a Minari folder."""
    kind = (kind or _SUFFIXES.get(path.suffix.lower(), path.suffix)).lower()
    if kind not in _SUFFIXES.values():
        raise unknown("format", kind, _SUFFIXES.values())
    if path.exists():
        raise UserError(f"{path} already exists. Choose another name.")
    if kind == "minari":
        from ccil_rllib.demos.minari_format import write_minari

        return write_minari(demonstrations, path)
    if kind == "npz":
        return write_native(demonstrations, path)
    with atomic_path(path) as scratch:
        if kind == "hdf5":
            write_dsrl(demonstrations, scratch)
        elif kind == "csv":
            to_table(demonstrations).to_csv(scratch, index=False, compression=None)
        else:
            to_table(demonstrations).to_parquet(scratch, index=False)
