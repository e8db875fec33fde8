"""From a column as it is stored to numbers: text, truth values, decimal commas, and a list in each cell."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

_WORDS = dict.fromkeys(("true", "yes", "y", "wahr", "vrai", "verdadero"), "1")
_WORDS |= dict.fromkeys(("false", "no", "n", "falsch", "faux", "falso"), "0")
_MISSING = ("", "nan", "na", "n/a", "#n/a", "<na>", "none", "null", "-")
_SURELY_DECIMAL_COMMA = r"[-+]?(0,\d+|\d+,(\d\d?|\d{4,})|\d{4,},\d+|\d+([. ]\d{3})+,\d+)(e[-+]?\d+)?"


class BadCell(Exception):
    def __init__(self, row: int, problem: str) -> None:
        self.row, self.problem = row, problem


def rows(array: np.ndarray) -> np.ndarray:
    """One flat row per step."""
    return array.reshape(len(array), int(np.prod(array.shape[1:])))


def from_lists(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`counts` says how many of the values each row has. A row with none is missing."""
    filled = counts > 0
    width = counts[filled.argmax()] if len(counts) else 0
    if (odd := filled & (counts != width)).any():
        raise BadCell(int(odd.argmax()), f"the list has {counts[odd.argmax()]} values, and the first has {width}")
    if filled.all():
        return values.reshape(len(counts), width)
    result = np.full((len(counts), max(width, 1)), np.nan)
    result[filled] = values.reshape(-1, max(width, 1))
    return result


def to_numbers(stored: Any, decimal: str = ".") -> np.ndarray:
    """(N, width). A missing value is NaN."""
    array = np.asarray(stored)
    if array.dtype.kind in "biuf":
        return rows(array)
    if array.dtype.kind not in "OUS":
        raise BadCell(0, f"it holds {array.dtype}, not numbers")
    if array.size and isinstance(array.flat[0], list | tuple | np.ndarray):
        lists = [np.ravel(cell) for cell in array]
        return from_lists(to_numbers(np.concatenate(lists)), np.array([len(cell) for cell in lists]))
    codes, distinct = pd.factorize(array.ravel(), use_na_sentinel=False)  # a long text that repeats is read once
    try:
        values = _parse(distinct, decimal)
    except BadCell as error:
        raise BadCell(int((codes == error.row).argmax()) // rows(array).shape[1], error.problem) from None
    return values[codes].reshape(len(array), -1) if array.size else rows(array)


def _with_decimal_point(text: pd.Series, decimal: str) -> pd.Series:
    """Thousands may be grouped only where decimals follow: alone, 1,250 and 1.250 could each be either."""
    group = "[. ']" if decimal == "," else "[, ']"
    grouped = text.str.fullmatch(rf"[-+]?\d{{1,3}}({group}\d{{3}})+[{decimal}]\d+|[-+]?\d{{1,3}}([ ']\d{{3}})+")
    text = text.where(~grouped, text.str.replace(group, "", regex=True))
    return text.str.replace(".", "?").str.replace(",", ".") if decimal == "," else text


def _parse(cells: np.ndarray, decimal: str) -> np.ndarray:
    if decimal == ".":
        with suppress(TypeError, ValueError):
            return cells.astype(np.float64)[:, None]
    written = [cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in cells]
    text = pd.Series(written, dtype=object).str.normalize("NFKC").str.strip().str.lower().str.replace("\u2212", "-")
    counts = np.ones(len(text), dtype=int)
    if text.str.startswith(("[", "(")).any():
        lists = text.where(~text.isin(_MISSING), "").str.findall(r"[^\s,;\[\]()]+")
        # Brackets round one number may be an accountant's minus sign.
        lists = lists.where(~text.str.fullmatch(r"\([^,;\s]*\)"), text.map(lambda cell: [cell]))
        text, counts = lists.explode().dropna(), lists.str.len().to_numpy()
    else:
        decimal = "," if text.str.fullmatch(_SURELY_DECIMAL_COMMA).any() else decimal
        text = text.where([not isinstance(cell, str | bytes) for cell in cells], _with_decimal_point(text, decimal))
    values = pd.to_numeric(text.replace(_WORDS), errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    if (wrong := np.isnan(values) & ~text.isin(_MISSING).to_numpy()).any():
        row = int(text.index[wrong.argmax()])
        hint = " with a decimal comma, as its neighbours are" if decimal == "," else ""
        raise BadCell(
            row, f"'{written[row][:40]}' is not a number{hint}. Write it without units or separators of thousands"
        )
    return from_lists(values, counts)
