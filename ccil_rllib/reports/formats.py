"""A table as plain text, CSV, Markdown and LaTeX. In each, a user's names stay text."""

import html
import re
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
from tabulate import tabulate

from ccil_rllib.text import spreadsheet_text

_FIGURE = re.compile(r"-?[\d.]+( (±|to) -?[\d.]+)?")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]+")
_LEFT_BY_TABULATE = str.maketrans({"|": r"\textbar{}", "[": "{[}", "*": "{*}", "±": r"$\pm$", "→": r"$\rightarrow$"})


@dataclass(frozen=True)
class Table:
    """Each row maps a column's title to its text. A column that is empty in every row is left out."""

    key: str
    title: str
    note: str
    rows: list[dict[str, str]]

    def cells(self, escape: Callable = str) -> pd.DataFrame:
        """Return the table with each cell and title on one line, and passed through `escape`."""

        def shown(text: str) -> str:
            return escape(_CONTROL.sub(" ", text))

        frame = pd.DataFrame(self.rows).fillna("")
        return frame.loc[:, frame.ne("").any()].map(shown).rename(columns=shown)


def laid_out(cells: pd.DataFrame, style: str = "simple") -> str:
    """Return the cells in one of tabulate's formats, exactly as they are spelt."""
    return tabulate(cells, "keys", style, showindex=False, disable_numparse=True)


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*\[\]|~$]|\b_|_\b)", r"\\\1", html.escape(text, quote=False))


def as_csv(table: Table) -> str:
    cells = table.cells(lambda text: text if _FIGURE.fullmatch(text) else spreadsheet_text(text))
    return cells.to_csv(index=False, lineterminator="\n")


def as_markdown(table: Table) -> str:
    return f"## {table.title}\n\n{markdown_text(table.note)}\n\n{laid_out(table.cells(markdown_text), 'github')}\n"


def as_latex(table: Table) -> str:
    """The result needs the booktabs package."""
    tabular = laid_out(table.cells(), "latex_booktabs").translate(_LEFT_BY_TABULATE)
    return f"% {table.title}. {_CONTROL.sub(' ', table.note)}\n{tabular}\n"
