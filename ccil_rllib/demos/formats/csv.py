"""CSV, as spreadsheets and scripts save it, plain or gzipped."""

import csv
import gzip
import io
import re
import warnings
from pathlib import Path

import pandas as pd

from ccil_rllib.demos.columns.log import Log
from ccil_rllib.demos.columns.roles import find_roles, titles_in
from ccil_rllib.demos.columns.steps import from_log
from ccil_rllib.demos.columns.table import ROWS_ABOVE_HEADER, header_score, table_log
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.interface import Format
from ccil_rllib.demos.limits import Size, check_size
from ccil_rllib.demos.request import Request
from ccil_rllib.errors import UserError
from ccil_rllib.text import to_utf8

_LONGEST_HEADER = 100_000
_PIECE = 2**22
_DECIMAL_COMMA = re.compile(rb"(?m)(?:^|[;\t|]) *\"? *-?[\d.]*\d,\d+(?:[eE][-+]?\d+)? *\"? *(?:$|[;\t|])")


def _open(path: Path) -> io.BufferedIOBase:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if packed else path.open("rb")


def measure_csv(path: Path) -> Size:
    """Gzip does not declare its size, so it is unpacked and counted piece by piece, and nothing is kept."""
    size = values = 0
    with _open(path) as file:
        while piece := file.read(_PIECE):
            lines = max(map(piece.count, b"\r\n"))
            if b"\0" * 8 in piece or (len(piece) == _PIECE and not lines):
                raise UserError(f"{path} is not a text file, or it is damaged. If it is an archive, unpack it first.")
            size, values = size + len(piece), values + lines + max(map(piece.count, b",;\t|"))
            check_size(path, size, values)
    return Size(size, values)


def _find_header(path: object, stream: io.BytesIO, request: Request) -> tuple[list[str], str]:
    """The titles and the separator. The stream is left after them."""
    best: tuple[tuple[int, int], list[str], str, int] = ((0, 1), [], "", 0)
    for _ in range(ROWS_ABOVE_HEADER):
        line = stream.readline(_LONGEST_HEADER).decode(errors="replace").strip("\n")
        for separator in [s for s in ",;\t|" if s in line] or " ":
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            cells = [cell.strip() for cell in cells if cell or separator != " "]
            score = header_score(cells, request)
            if score > best[0] and (score[0] or separator != " "):
                best = score, cells, separator, stream.tell()
    if not best[1]:
        raise UserError(
            f"{path} is in no known format. If it is a table, a header must name its columns, "
            "as in: episode, obs_0, obs_1, action_0, cost."
        )
    stream.seek(best[3])
    return best[1], best[2]


def read_csv(path: Path, request: Request) -> list[Demonstrations]:
    with _open(path) as file:
        return [from_log(text_log(path, to_utf8(file.read(), path), request))]


def text_log(path: object, data: bytes, request: Request) -> Log:
    """Find the header, the separator and the decimal mark of a table in UTF-8, and read the columns with a role."""
    stream = io.BytesIO(data)
    titles, separator = _find_header(path, stream, request)
    roles, start = find_roles(path, titles, request), stream.tell()
    check_size(path, 0, data.count(b"\n") * len(titles))
    commas = separator != "," and data.find(b",", start) > 0
    spaced = separator == " " and re.compile(rb"\d,\d").search(data, start)
    decimal = "," if commas and (spaced or _DECIMAL_COMMA.search(data, start)) else "."
    spare = len(titles)  # one more column than the header has, to catch rows that are too long
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if separator == " " else separator,
                decimal=decimal,
                header=None,
                names=range(spare + 1),
                dtype={titles.index(title): str for title in roles.get("episode", ())},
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
    columns = {title: frame[titles.index(title)].to_numpy() for title in titles_in(roles)}
    return table_log(path, columns, roles, request, decimal)


FORMAT = Format(Path.is_file, measure_csv, read_csv)
