"""CSV, as spreadsheets and scripts save it, and Parquet."""

import csv
import io
import re
import warnings
from pathlib import Path

import pandas as pd
import pyarrow
import pyarrow.parquet

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.limits import check_size
from ccil_rllib.demos.table import LAYOUT, column_role, find_columns, from_table
from ccil_rllib.errors import UserError
from ccil_rllib.text import read_utf8

_LINES_ABOVE_HEADER = 50
_LONGEST_HEADER = 100_000


def _find_header(path: Path, stream: io.BytesIO) -> tuple[list[str], str]:
    """The titles and the separator of the line that names most of our columns. The stream is left after it."""
    best: tuple[int, list[str], str, int] = (1, [], "", 0)
    for _ in range(_LINES_ABOVE_HEADER):
        line = stream.readline(_LONGEST_HEADER).decode(errors="replace").strip("\n")
        for separator in ",;\t| ":
            cells = line.split() if separator == " " else next(csv.reader([line], delimiter=separator), [])
            known = sum(column_role(cell) is not None for cell in cells)
            if known > best[0] and not (separator == " " and re.search("[,;\t|]", line)):
                best = known, cells, separator, stream.tell()
    if not best[1]:
        raise UserError(f"{path} is in no known format. If it is a table, its header must name the columns {LAYOUT}.")
    stream.seek(best[3])
    return best[1], best[2]


def read_csv(path: Path) -> Demonstrations:
    data = read_utf8(path)
    stream = io.BytesIO(data)
    titles, separator = _find_header(path, stream)
    columns, start = find_columns(path, titles), stream.tell()
    check_size(path, 0, data.count(b"\n") * len(titles))
    number_with_comma = re.compile(rb"(?m)(?:^|[;\t| \"])-?[\d.]*\d,\d+(?:[eE][-+]?\d+)?(?:$|[;\t| \"])")
    decimal = "," if separator != "," and data.find(b",", start) > 0 and number_with_comma.search(data, start) else "."
    spare = len(titles)  # one more column than the header has, to catch rows that are too long
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if separator == " " else separator,
                decimal=decimal,
                header=None,
                names=range(spare + 1),
                dtype={columns["episode"]: str},
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
            )
    except pd.errors.ParserError as error:
        cause = str(error).strip().removeprefix("Error tokenizing data. C error: ")
        raise UserError(f"{path} has a malformed row (counting from below the header: {cause}).") from None
    if not isinstance(frame.index, pd.RangeIndex) or frame[spare].notna().any():
        row = frame[spare].notna().argmax() + 1
        raise UserError(
            f"{path}, data row {row} has more values than the header's {len(titles)}. "
            "With decimal commas, separate the columns with semicolons."
        )
    frame = frame[list(columns.values())].set_axis(list(columns), axis=1)
    return from_table(path, frame.dropna(how="all"), decimal)


def read_parquet(path: Path) -> Demonstrations:
    metadata = pyarrow.parquet.read_metadata(path)
    unpacked = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    check_size(path, unpacked, metadata.num_rows * metadata.num_columns)
    schema = metadata.schema.to_arrow_schema()
    fields = {role: schema[position] for role, position in find_columns(path, schema.names).items()}
    for role, field in fields.items():
        if pyarrow.types.is_nested(field.type):
            raise UserError(f"{path}, column {field.name} holds {field.type}. A table needs {LAYOUT}.")
        if role != "episode" and not (pyarrow.types.is_primitive(field.type) or pyarrow.types.is_decimal(field.type)):
            raise UserError(f"{path}, column {field.name} holds {field.type}. Store it as numbers.")
    # As a dictionary, a long episode name that repeats is not unpacked once a row.
    table = pyarrow.parquet.read_table(
        path, columns=[field.name for field in fields.values()], read_dictionary=[fields["episode"].name]
    )
    frame = table.to_pandas(ignore_metadata=True).set_axis(list(fields), axis=1)
    return from_table(path, frame.dropna(how="all"))
