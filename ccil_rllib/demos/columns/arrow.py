"""Arrow tables as named columns of numbers."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow
import pyarrow.compute

from ccil_rllib.demos.columns.cells import BadCell, from_lists
from ccil_rllib.demos.columns.log import Log
from ccil_rllib.demos.columns.roles import Roles, titles_in
from ccil_rllib.demos.request import Request
from ccil_rllib.errors import UserError


def _stored(kind: pyarrow.DataType) -> pyarrow.DataType:
    """A column has an extension type or that type's storage, depending on what the process has imported."""
    return kind.storage_type if isinstance(kind, pyarrow.BaseExtensionType) else kind


def _bare(column: pyarrow.ChunkedArray) -> pyarrow.ChunkedArray:
    if isinstance(column.type, pyarrow.BaseExtensionType):
        column = pyarrow.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type)
    if _is_tensor(column.type):
        return pyarrow.compute.struct_field(column, "data")
    return column


def _is_tensor(kind: pyarrow.DataType) -> bool:
    """Of a shape that may vary from row to row."""
    return pyarrow.types.is_struct(kind) and {field.name for field in kind} == {"data", "shape"}


def _is_group(kind: pyarrow.DataType) -> bool:
    return pyarrow.types.is_struct(kind) and not _is_tensor(kind)


def titles_of(fields: Iterable[pyarrow.Field], prefix: str = "") -> Iterator[str]:
    """A struct's fields are columns too, unless it is a picture or a reference to a video."""
    for field in fields:
        if not _is_group(kind := _stored(field.type)):
            yield prefix + field.name
        elif kind.get_field_index("path") < 0:
            yield from titles_of(kind, f"{prefix}{field.name}.")


def columns_of(table: pyarrow.Table) -> dict[str, pyarrow.ChunkedArray]:
    columns, pending = {}, list(zip(table.column_names, table.columns, strict=True))
    while pending:
        title, column = pending.pop(0)
        if _is_group((column := _bare(column)).type):
            pending[:0] = [(f"{title}.{f.name}", part) for f, part in zip(column.type, column.flatten(), strict=True)]
        else:
            columns[title] = column
    return columns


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
