"""Excel workbooks. Each visible sheet that has the columns is a table."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from ccil_rllib.demos import limits
from ccil_rllib.demos.columns.steps import from_log
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats.csv import text_log
from ccil_rllib.demos.formats.interface import Format
from ccil_rllib.demos.formats.npz import is_zip, unzipped_size
from ccil_rllib.demos.request import Request
from ccil_rllib.errors import UserError


def _recognises(path: Path) -> bool:
    if not is_zip(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def measure_xlsx(path: Path) -> limits.Size:
    return limits.Size(unzipped_size(path) * limits.WORKBOOK_WEIGHT, 0)


def _as_text(name: Path, sheet: Any) -> bytes:
    """Return a sheet's filled rows as CSV, so that one reader finds the header in both."""
    sheet.reset_dimensions()  # other programs often declare them wrongly
    rows = []
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        limits.check_size(name, 0, number * max(len(row), 1) * limits.WORKBOOK_WEIGHT)
        if any(cell is not None for cell in row):
            rows.append([" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row])
    return pd.DataFrame(rows, dtype=object).to_csv(header=False, index=False).strip().encode()


def read_xlsx(path: Path, request: Request) -> list[Demonstrations]:
    import openpyxl  # slow to import

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about styles and the like
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        texts = {str(path) + f", sheet {one.title}" * (len(sheets) > 1): _as_text(path, one) for one in sheets}
    logs, refusals = [], {}
    for name in filter(texts.get, texts):
        try:
            logs.append(text_log(name, texts[name], request))
        except UserError as error:
            refusals[name] = error
    if not logs:
        raise refusals.get(max(texts, key=lambda name: len(texts[name])), UserError(f"{path} is empty."))
    for name in refusals:
        request.note(name, "it lacks the columns of the other sheets, so it is left out")
    request.several_files |= len(logs) > 1
    return [from_log(log) for log in logs]


FORMAT = Format(_recognises, measure_xlsx, read_xlsx)
