"""Excel workbooks. Each visible sheet that has the columns is a table."""

import itertools
import warnings
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from ccil_rllib.demos import limits
from ccil_rllib.demos.columns.log import Log
from ccil_rllib.demos.columns.roles import Roles, find_roles, titles_in
from ccil_rllib.demos.columns.steps import from_log
from ccil_rllib.demos.columns.table import ROWS_ABOVE_HEADER, header_score, table_log
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.interface import Format
from ccil_rllib.demos.formats.npz import is_zip
from ccil_rllib.demos.request import Request
from ccil_rllib.errors import UserError

_EXCEL_ROWS = 2**20


def _recognises(path: Path) -> bool:
    if not is_zip(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def measure_xlsx(path: Path) -> limits.Size:
    with zipfile.ZipFile(path) as file:
        size = sum(member.file_size for member in file.infolist())
    return limits.Size(size * limits.WORKBOOK_WEIGHT, 0)


def _read_sheet(name: str, sheet: Any, header: int, titles: list[str], roles: Roles, request: Request) -> Log:
    used = titles_in(roles)
    positions, table = [titles.index(title) for title in used], []
    rows = sheet.iter_rows(min_row=header + 2, max_col=max(positions) + 1, values_only=True)
    for number, row in enumerate(rows, header + 2):
        if number > _EXCEL_ROWS:
            raise UserError(f"{name} is too large: it has more rows than a sheet can hold.")
        if (cells := [row[position] for position in positions]).count(None) < len(used):
            table.append(cells)
        limits.check_size(name, 0, number * len(row) * limits.WORKBOOK_WEIGHT)
    frame = pd.DataFrame(table, columns=used)
    return table_log(name, {title: frame[title].to_numpy() for title in used}, roles, request)


def read_xlsx(path: Path, request: Request) -> list[Demonstrations]:
    import openpyxl  # slow to import

    logs, refusals = [], []
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about styles and the like
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        for sheet in sheets:
            name = f"{path}, sheet {sheet.title}" if len(sheets) > 1 else str(path)
            sheet.reset_dimensions()  # other programs often declare them wrongly
            top = itertools.islice(sheet.iter_rows(values_only=True), ROWS_ABOVE_HEADER)
            rows = [["" if cell is None else str(cell).strip() for cell in row] for row in top]
            scores = [header_score(row, request) for row in rows]
            if not any(map(any, rows)):
                continue
            header = scores.index(max(scores))
            try:
                roles = find_roles(name, rows[header], request)
            except UserError as error:
                refusals.append((scores[header], name, error))
            else:
                logs.append(_read_sheet(name, sheet, header, rows[header], roles, request))
    if not logs:
        raise max(refusals, key=lambda refusal: refusal[0])[2] if refusals else UserError(f"{path} is empty.")
    for _, name, _ in refusals:
        request.note(name, "it lacks the columns of the other sheets, so it is left out")
    request.several_files |= len(logs) > 1
    return [from_log(log) for log in logs]


FORMAT = Format(_recognises, measure_xlsx, read_xlsx)
