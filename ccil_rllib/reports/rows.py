"""Reading a table in the columns of results.csv, as a sweep wrote it or as a spreadsheet saved it."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

from ccil_rllib.errors import UserError
from ccil_rllib.settings.methods import EXPERT, METHODS
from ccil_rllib.sweeps.folder.results_file import COLUMNS, PER_COST, RESULTS, TEXT_COLUMNS
from ccil_rllib.text import FORMULA_STARTS, read_utf8

SAME_RUN = ["env", "method", "variant", "purpose", "recipe", "recipe_version", "keep_clone", "seed"]
_REQUIRED = ["env", "method", "seed", "return", "cost", "r_pen", "r_rec", "cost_violation"]
_WORDS = ["status", "certified", "passed", "keep_clone", "purpose", "policy_origin"]


def _title(text: str) -> str:
    """A title may be in any case, but the name of a user's cost or metric keeps its own."""
    text = text.strip()
    ours, mark, theirs = text.partition("_" if text.lower().startswith("metric_") else "/")
    return ours.lower() + mark + theirs


def _unquoted(text: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running the text."""
    text = text.strip()
    return text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS) else text


def read_rows(path: Path, key: list[str] = SAME_RUN) -> pd.DataFrame:
    """Return one row for each run, with all known columns: absent text is empty, and an absent number is NaN.

    Two rows that agree in the columns of `key` are refused.
    """
    data = read_utf8(path)
    first_line = data.lstrip().partition(b"\n")[0].decode()
    separator = max(",;\t", key=first_line.count)
    try:
        rows = pd.read_csv(io.BytesIO(data), sep=separator, dtype=object, keep_default_na=False)
    except ValueError as error:
        raise UserError(f"Cannot read {path} as a table of results: {error}") from None
    rows = rows.rename(columns=_title).fillna("").map(_unquoted)
    for name in rows.columns[rows.columns.duplicated()]:
        raise UserError(f"{path} has two columns called {name}. Remove one.")
    if missing := [name for name in _REQUIRED if name not in rows]:
        raise UserError(f"{path} needs a first row with one column each for {', '.join(missing)}, as in {RESULTS}.")

    def refuse(wrong: pd.Series, problem: str) -> None:
        if wrong.any():
            raise UserError(f"{path}, row {wrong.idxmax() + 1}{problem}")

    rows = rows[rows.ne("").any(axis=1)].assign(status=lambda kept: kept.get("status", "finished"))
    own = [name.replace("cost", kind, 1) for name in rows if name.startswith("cost/") for kind in PER_COST]
    own += [side + name for name in rows if name.startswith("metric_") for side in ("", "expert_")]
    rows = rows.reindex(columns=COLUMNS + own, fill_value="").astype(object)
    for name, text in rows.items():
        if name.partition("/")[0] not in TEXT_COLUMNS:
            text = (text.str.replace(",", ".") if separator == ";" else text).mask(text == "")
            wrong = text.notna() & ~np.isfinite(pd.to_numeric(text, errors="coerce"))
            refuse(wrong, f", column {name}: '{text[wrong].max()}' is not a number.")
            rows[name] = text.astype(float)  # exact, where `to_numeric` can be off in the last digit
    rows[_WORDS] = rows[_WORDS].map(str.lower)
    rows["method"] = rows["method"].map(lambda name: name.lower() if name.lower() in [*METHODS, EXPERT.name] else name)
    refuse(rows["method"] == "", " has no method. Each row must be one run: remove any totals.")
    refuse(~rows["status"].isin(["finished", "failed"]), ": the status must be finished or failed.")
    refuse(rows.duplicated(key), " repeats an earlier run. Remove it.")
    return rows
