"""A table as plain text, CSV, Markdown, LaTeX and HTML. In each, a user's names stay text."""

import csv
import html
import io
import re
from dataclasses import dataclass

from ccil_rllib.text import spreadsheet_text

_FIGURE = re.compile(r"-?[\d.]+( (±|to) -?[\d.]+)?")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "→": r"$\rightarrow$",
}


@dataclass(frozen=True)
class Table:
    key: str
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]


def _one_line(cell: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", cell)


def as_text(table: Table, leave_out: tuple[str, ...] = ()) -> str:
    kept = [index for index, title in enumerate(table.header) if title not in leave_out]
    rows = [[_one_line(row[index]) for index in kept] for row in [table.header, *table.rows]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_csv(table: Table) -> str:
    text = io.StringIO()
    rows = (
        [cell if _FIGURE.fullmatch(cell) else spreadsheet_text(cell) for cell in row]
        for row in [table.header, *table.rows]
    )
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def markdown_rows(rows: list[list[str]]) -> str:
    """The first row is the header."""

    def line(row: list[str]) -> str:
        cells = (re.sub(r"([\\`*\[\]|~$]|\b_|_\b)", r"\\\1", html.escape(_one_line(cell), quote=False)) for cell in row)
        return f"| {' | '.join(cells)} |"

    return "\n".join(map(line, [rows[0], ["---"] * len(rows[0]), *rows[1:]]))


def as_markdown(table: Table) -> str:
    return f"## {table.title}\n\n{table.note}\n\n{markdown_rows([table.header, *table.rows])}\n"


def as_latex(table: Table) -> str:
    """Needs the booktabs package."""

    def line(row: list[str]) -> str:
        return " & ".join(_one_line(cell).translate(str.maketrans(_LATEX)) for cell in row) + r" \\"

    start = [
        f"% {table.title}. {table.note}",
        rf"\begin{{tabular}}{{{'l' * len(table.header)}}}",
        r"\toprule",
    ]
    return "\n".join(
        [*start, line(table.header), r"\midrule", *map(line, table.rows), r"\bottomrule", "\\end{tabular}\n"]
    )


def as_html(table: Table) -> str:
    def cell(text: str) -> str:
        gap = text == "undefined" or "missing" in text or "failed" in text
        return f"<td{' class=gap' if gap else ''}>{html.escape(text)}</td>"

    grouped = table.header[0] != "Method"
    head = "".join(f"<th>{html.escape(title)}</th>" for title in table.header)
    body = "\n".join(
        f"<tr{' class=first' if grouped and row[0] != above[0] else ''}>{''.join(map(cell, row))}</tr>"
        for row, above in zip(table.rows, [table.rows[0], *table.rows], strict=False)
    )
    return (
        f"<h2>{table.title}</h2><p>{html.escape(table.note)}</p>\n"
        f"<div class=scroll><table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table></div>"
    )
