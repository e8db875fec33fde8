"""Arrow tables as named columns of numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow
import pyarrow.compute

from ccil_rllib.demos.columns.cells import BadCell, from_lists
from ccil_rllib.demos.columns.log import Log
from ccil_rllib.demos.columns.roles import Roles, titles_in
from ccil_rllib.demos.request import Request
from ccil_rllib.errors import UserError


def _bare(column: pyarrow.ChunkedArray) -> pyarrow.ChunkedArray:
    """A column has an extension type or that type's storage, depending on what the process has imported."""
    if isinstance(column.type, pyarrow.BaseExtensionType):
        column = pyarrow.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type)
    is_tensor = pyarrow.types.is_struct(column.type) and set(column.type.names) == {"data", "shape"}
    return pyarrow.compute.struct_field(column, "data") if is_tensor else column


def columns_of(table: pyarrow.Table) -> dict[str, pyarrow.ChunkedArray]:
    """A struct's fields are columns too, unless it is a picture or a reference to a video."""
    columns = {}
    for title, column in zip(table.column_names, map(_bare, table.columns), strict=True):
        if not pyarrow.types.is_struct(column.type):
            columns[title] = column
        elif "path" not in column.type.names:
            columns |= columns_of(pyarrow.table({title: column}).flatten())
    return columns


def titles_of(schema: pyarrow.Schema) -> list[str]:
    return list(columns_of(pyarrow.Table.from_batches([], schema)))


def values(name: object, title: str, column: pyarrow.ChunkedArray) -> np.ndarray:
    if pyarrow.types.is_dictionary((column := _bare(column)).type):
        return column.to_pandas().to_numpy()
    if not hasattr(column.type, "value_type"):
        return column.to_numpy()
    inner = values(name, title, pyarrow.compute.list_flatten(column))
    counts = pyarrow.compute.list_value_length(column).fill_null(0).to_numpy()
    try:
        return from_lists(inner, counts * int(np.prod(inner.shape[1:])))
    except BadCell as error:
        raise UserError(f"{name}, data row {error.row + 1}, column {title}: {error.problem}.") from None


def by_row(name: object, title: str, column: pyarrow.ChunkedArray) -> Sequence[Any]:
    """Where each row is an episode, and holds a list with an item for each step."""
    counts = pyarrow.compute.list_value_length(column := _bare(column)).fill_null(0).to_numpy()
    return np.split(values(name, title, pyarrow.compute.list_flatten(column)), np.cumsum(counts)[:-1])


def arrow_log(name: object, table: pyarrow.Table, roles: Roles, request: Request) -> Log:
    """One row a step. Blank rows are left out."""
    columns, used = columns_of(table), titles_in(roles)
    filled = ~np.all([columns[title].is_null(nan_is_null=True).to_numpy() for title in used], axis=0)
    return Log(name, {title: values(name, title, columns[title].filter(filled)) for title in used}, roles, request)
