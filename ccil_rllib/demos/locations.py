"""From the files, folders and globs that a user names to the files to read, each once."""

import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from ccil_rllib.demos.limits import check_file_count
from ccil_rllib.demos.request import Request
from ccil_rllib.demos.titles import natural
from ccil_rllib.errors import UserError

EXPERT_FILE = "demonstrations.npz"
_DATA = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".parquet", ".pq", ".npz", ".hdf5", ".h5")
_CLUTTER = (".", "~$", "__macosx", "__pycache__", "_success", "thumbs.db", "desktop.ini")


def minari_store() -> Path:
    return Path(os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets")


def _dataset(path: Path) -> Path | None:
    """What to read, if this is a Minari dataset or an expert's folder."""
    if path.name in ("main_data.hdf5", "metadata.json"):
        path = path.parent if (path.parent / "metadata.json").exists() else path
    for data in (path / "data", path):
        if (data / "metadata.json").is_file() and ((data / "main_data.hdf5").exists() or (data / "0").is_dir()):
            return data
    return path / EXPERT_FILE if (path / EXPERT_FILE).is_file() else None


def _among(paths: Sequence[Path], request: Request, above: tuple[Path, ...]) -> Iterator[Path]:
    """The data among paths that the user did not name one by one."""
    for path in sorted(paths, key=lambda path: natural(str(path))):
        if path.name.lower().startswith(_CLUTTER):
            continue
        if path.is_dir() or path.name.lower().endswith(_DATA):
            yield from _expand(path, request, above)
        elif not path.name.lower().startswith(("readme", "license")):
            request.note(path, "left out, as the name does not end like a table's or a dataset's")


def _expand(path: Path, request: Request, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    if dataset := _dataset(path):
        yield dataset
    elif path.is_file():
        yield path
    elif not path.is_dir():
        raise UserError(f"There is no file {path}.")
    elif (path / "meta" / "info.json").is_file() and (path / "data").is_dir():  # LeRobot's `meta` has tables too
        yield from _expand(path / "data", request, above)
    elif path.resolve() not in above:  # a link may lead back up
        yield from _among(list(path.iterdir()), request, (*above, path.resolve()))


def _resolve(reference: str | os.PathLike, request: Request) -> Iterator[Path]:
    path = Path(reference).expanduser()
    if not path.exists() and (minari_store() / path / "data").is_dir():
        path = minari_store() / path
    if path.exists() or not set(str(path)) & set("*?["):
        yield from _expand(path, request)
        return
    matches = [Path(match) for match in glob.glob(str(path), recursive=True)]  # noqa: PTH207
    if not matches:
        raise UserError(f"No file matches {path}.")
    if path.name.endswith("*"):
        yield from _among([match for match in matches if path.name != "**" or match.is_file()], request, ())
        return
    for match in sorted(matches, key=lambda match: natural(str(match))):
        if not match.name.startswith("~$"):  # Excel's mark on an open workbook
            yield from _expand(match, request)


def find_files(references: Sequence[str | os.PathLike], request: Request) -> list[Path]:
    """In the order given, and in natural order within a folder or a glob. A Minari dataset is its `data` folder."""
    found: dict[Path, Path] = {}
    for reference in references:
        count = 0
        for count, path in enumerate(_resolve(reference, request), 1):
            if (real := path.resolve()) in found:
                request.note(path, "named more than once, and read once")
            found.setdefault(real, path)
            check_file_count(reference, max(count, len(found)))
        if not count:
            raise UserError(
                f"{reference} holds no file that ends in {', '.join(_DATA)}, and is neither a Minari dataset nor "
                "an expert's folder. Name a file, or give a glob such as 'logs/*.txt'."
            )
    return list(found.values())
