"""A LeRobot dataset's folder. Its steps are the Parquet files under `data`; `meta` has tables too, and videos."""

from collections.abc import Iterator
from pathlib import Path

from ccil_rllib.demos.columns.titles import natural
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.interface import Format
from ccil_rllib.demos.formats.parquet import measure_parquet, read_parquet
from ccil_rllib.demos.limits import Size, check_file_count, total
from ccil_rllib.demos.request import Request


def _files(folder: Path) -> list[Path]:
    return sorted((folder / "data").rglob("[!.]*.parquet"), key=lambda path: natural(str(path)))


def _recognises(path: Path) -> bool:
    return (path / "meta" / "info.json").is_file() and bool(_files(path))


def _measure(folder: Path) -> Size:
    check_file_count(folder, len(files := _files(folder)))
    return total(map(measure_parquet, files))


def _read(folder: Path, request: Request) -> Iterator[Demonstrations]:
    for file in _files(folder):
        yield from read_parquet(file, request)


FORMAT = Format(_recognises, _measure, _read)
