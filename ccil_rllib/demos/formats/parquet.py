"""Parquet, with a column for each number, or a list or a tensor in each cell."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet

from ccil_rllib.demos.columns.arrow import arrow_log, titles_of
from ccil_rllib.demos.columns.roles import find_roles, titles_in
from ccil_rllib.demos.columns.steps import from_log
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.interface import Format, starts_with
from ccil_rllib.demos.limits import Size
from ccil_rllib.demos.request import Request


def is_parquet(path: Path) -> bool:
    return starts_with(path, b"PAR1")


def parquet_schema(path: Path) -> pyarrow.Schema:
    """Empty for any other file."""
    return pyarrow.parquet.read_schema(path) if is_parquet(path) else pyarrow.schema([])


def measure_parquet(path: Path) -> Size:
    metadata = pyarrow.parquet.read_metadata(path)
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    values = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
    return Size(sum(group.total_byte_size for group in groups), values)


def read_table(path: Path, titles: list[str] | None = None) -> pyarrow.Table:
    schema = pyarrow.parquet.read_metadata(path).schema
    # As a dictionary, a long text that repeats is not unpacked once a row.
    texts = [schema.column(i).path for i in range(len(schema)) if schema.column(i).physical_type == "BYTE_ARRAY"]
    with pyarrow.parquet.ParquetFile(path, read_dictionary=texts) as file:
        return file.read(titles)


def read_parquet(path: Path, request: Request) -> Iterator[Demonstrations]:
    roles = find_roles(path, titles_of(parquet_schema(path)), request)
    yield from_log(arrow_log(path, read_table(path, titles_in(roles)), roles, request))


FORMAT = Format(is_parquet, measure_parquet, read_parquet)
