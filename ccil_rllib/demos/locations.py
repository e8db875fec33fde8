"""From the files, folders and globs that a user names to the files to read, each once."""

import glob
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ccil_rllib.demos.columns.titles import natural
from ccil_rllib.demos.limits import check_file_count
from ccil_rllib.demos.request import Request
from ccil_rllib.errors import UserError

EXPERT_FILE = "demonstrations.npz"
_DATA = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".parquet", ".pq", ".npz", ".hdf5", ".h5", ".arrow")
_INSIDE_A_DATASET = "main_data.hdf5", "metadata.json", "state.json", "dataset_info.json"
_MARKS_OF_A_RUN = "manifest.json", "run.json", "policy.npz"
_OF_A_RUN = re.compile(r"(policy|controller|checkpoint|yardstick|resemblance|curve|certificate).*\.(npz|csv)")
"""The files beside an expert's demonstrations that end like a log's name."""
_CLUTTER = (".", "~$", "__macosx", "__pycache__", "_success", "thumbs.db", "desktop.ini")


def minari_store() -> Path:
    return Path(os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets")


class _Finder(NamedTuple):
    request: Request
    is_dataset: Callable[[Path], bool]
    """Says whether a folder is read as a whole."""

    def resolve(self, reference: str | os.PathLike) -> Iterator[Path]:
        path = Path(reference).expanduser()
        if not path.exists() and (minari_store() / path / "data").is_dir():
            path = minari_store() / path
        if path.exists() or not set(str(path)) & set("*?["):
            yield from self._expand(path)
            return
        matches = [Path(match) for match in glob.glob(str(path), recursive=True)]  # noqa: PTH207
        if not matches:
            raise UserError(f"No file matches {path}.")
        if path.name.endswith("*"):
            yield from self._among([match for match in matches if path.name != "**" or match.is_file()], ())
            return
        for match in sorted(matches, key=lambda match: natural(str(match))):
            if not match.name.startswith("~$"):  # Excel's mark on an open workbook
                yield from self._expand(match)

    def _among(self, paths: Sequence[Path], above: tuple[Path, ...], quiet: bool = False) -> Iterator[Path]:
        """The data among paths that the user did not name one by one."""
        for path in sorted(paths, key=lambda path: natural(str(path))):
            if path.name.lower().startswith(_CLUTTER):
                continue
            if path.is_dir() or path.name.lower().endswith(_DATA):
                yield from self._expand(path, above)
            elif not (quiet or path.name.lower().startswith(("readme", "license"))):
                self.request.note(path, "left out, as the name does not end like a table's or a dataset's")

    def _expand(self, path: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
        if path.name in _INSIDE_A_DATASET and self.is_dataset(path.parent):
            yield path.parent
        elif path.is_file() or (path.is_dir() and self.is_dataset(path)):
            yield path
        elif (path / "meta" / "info.json").is_file() and (
            path / "data"
        ).is_dir():  # LeRobot's other tables hold no steps
            yield from self._among([path / "data"], above)
        elif not path.is_dir():
            raise UserError(f"There is no file {path}.")
        elif path.resolve() not in above:  # a link may lead back up
            is_experts = (path / EXPERT_FILE).is_file() and any((path / name).exists() for name in _MARKS_OF_A_RUN)
            inside = [one for one in path.iterdir() if not (is_experts and _OF_A_RUN.fullmatch(one.name))]
            yield from self._among(inside, (*above, path.resolve()), quiet=is_experts)


def find_files(
    references: Sequence[str | os.PathLike], request: Request, is_dataset: Callable[[Path], bool]
) -> list[Path]:
    """In the order given, and in natural order within a folder or a glob. A dataset's folder counts as one file."""
    found: dict[Path, Path] = {}
    for reference in references:
        count = 0
        for count, path in enumerate(_Finder(request, is_dataset).resolve(reference), 1):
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
