"""Parquet, with a column for each number or, as LeRobot writes it, a list in each cell."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.compute
import pyarrow.parquet

from ccil_rllib.demos.cells import BadCell, from_lists
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.limits import Size
from ccil_rllib.demos.log import Log
from ccil_rllib.demos.request import Request
from ccil_rllib.demos.roles import find_roles, titles_in
from ccil_rllib.demos.steps import from_log
from ccil_rllib.errors import UserError


def measure_parquet(path: Path) -> Size:
    metadata = pyarrow.parquet.read_metadata(path)
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    values = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
    return Size(sum(group.total_byte_size for group in groups), values)


def _titles(fields: list[pyarrow.Field]) -> Iterator[str]:
    """A struct's fields are columns too, unless it is a picture or a reference to a video."""
    for field in fields:
        if not pyarrow.types.is_struct(field.type):
            yield field.name
        elif field.type.get_field_index("path") < 0:
            yield from _titles(field.flatten())


def _values(path: Path, title: str, column: pyarrow.ChunkedArray) -> np.ndarray:
    if pyarrow.types.is_dictionary(column.type):
        return column.to_pandas().to_numpy()
    if not hasattr(column.type, "value_type"):
        return column.to_numpy()
    inner = _values(path, title, pyarrow.compute.list_flatten(column))
    counts = pyarrow.compute.list_value_length(column).fill_null(0).to_numpy()
    try:
        return from_lists(inner, counts * int(np.prod(inner.shape[1:])))
    except BadCell as error:
        raise UserError(f"{path}, data row {error.row + 1}, column {title}: {error.problem}.") from None


def read_parquet(path: Path, request: Request) -> list[Demonstrations]:
    schema = pyarrow.parquet.read_metadata(path).schema
    roles = find_roles(path, list(_titles(list(schema.to_arrow_schema()))), request)
    # As a dictionary, a long text that repeats is not unpacked once a row.
    texts = [schema.column(i).path for i in range(len(schema)) if schema.column(i).physical_type == "BYTE_ARRAY"]
    with pyarrow.parquet.ParquetFile(path, read_dictionary=texts) as file:
        table = file.read(titles_in(roles))
    while any(pyarrow.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    blank = [table[title].is_null(nan_is_null=True).to_numpy() for title in titles_in(roles)]
    table = table.filter(~np.all(blank, axis=0))
    return [
        from_log(Log(path, {title: _values(path, title, table[title]) for title in titles_in(roles)}, roles, request))
    ]
