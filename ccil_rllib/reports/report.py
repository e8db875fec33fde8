"""Writing a sweep's report."""

import base64
import html
import textwrap
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ccil_rllib.files import write_bytes, write_text
from ccil_rllib.reports import formats
from ccil_rllib.reports.formats import Table
from ccil_rllib.reports.joining import read_joined
from ccil_rllib.reports.plot_style import Plot
from ccil_rllib.reports.plots import KEYS, all_plots
from ccil_rllib.reports.results import RATIOS, Results
from ccil_rllib.reports.tables import all_tables

_NOT_IN_TERMINAL = ("r_rec", "Paper r_rec", "Paper violation")
_TABLES = "r_pen", *RATIOS, "paper", "results", "aggregate", "improvement", "cost_types", "costs", "tuning", "failures"
_FIRST = ("failures table", "by_task plot", "aggregate table", "aggregate plot")
_METRICS = (
    "r_pen = R/R_E − 1.2 max(J/J_E − 1, 0), where R and J are a policy's mean return and cost on fresh episodes, "
    "R_E is the demonstrations' mean return and J_E is the limit. A policy that equals the expert scores 1. "
    "r_rec is 100 R/R_E, and the violation is max(J − J_E, 0). With several costs, r_pen charges the sum of"
    " their relative excesses."
)


def _status(results: Results) -> str:
    statuses = pd.concat([results.runs["status"], results.tuning["status"]])
    counts, tuning = (
        statuses.value_counts(),
        f" {len(results.tuning)} of them are tuning runs." * (len(results.tuning) > 0),
    )
    gaps = "".join(f", {counts[status]} {status}" for status in ("failed", "missing") if status in counts)
    return " ".join([f"{counts.get('finished', 0)} of {len(statuses)} runs finished{gaps}.{tuning}", *results.notes])


def _page(results: Results, tables: list[Table], plots: list[Plot]) -> str:
    """Self-contained: no scripts, and nothing fetched."""
    parts = {f"{table.key} table": formats.as_html(table) for table in tables}
    for plot in plots:
        picture = f'<img alt="{plot.title}" src="data:image/png;base64,{base64.b64encode(plot.png).decode()}">'
        link = f'<a href="{plot.key}.pdf">PDF</a>'
        parts[f"{plot.key} plot"] = f"<h2>{plot.title}</h2><p>{html.escape(plot.note)} {link}</p>{picture}"
    first = [parts.pop(key) for key in _FIRST if key in parts]
    name, style = html.escape(results.name), Path(__file__).with_name("page.css").read_text()
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
            f"<title>{name}</title><style>{style}</style>",
            f"<h1>{name}</h1><p>{html.escape(_status(results))}</p><p>{_METRICS}</p>",
            *first,
            *parts.values(),
            "</html>\n",
        ]
    )


def write_report(source: Path | Sequence[Path], out: Path) -> str:
    """Of one sweep or several. Returns what to show in the terminal."""
    results = read_joined([source] if isinstance(source, Path) else source)
    tables, plots = all_tables(results), all_plots(results)
    for table in tables:
        write_text(out / f"table_{table.key}.csv", formats.as_csv(table))
    for key in set(_TABLES) - {table.key for table in tables}:
        (out / f"table_{key}.csv").unlink(missing_ok=True)
    write_text(out / "tables.md", "\n".join(map(formats.as_markdown, tables)))
    write_text(out / "tables.tex", "\n".join(map(formats.as_latex, tables)))
    for plot in plots:
        write_bytes(out / f"{plot.key}.png", plot.png)
        write_bytes(out / f"{plot.key}.pdf", plot.pdf)
    for key in set(KEYS) - {plot.key for plot in plots}:
        for suffix in ("png", "pdf"):
            (out / f"{key}.{suffix}").unlink(missing_ok=True)
    write_text(out / "index.html", _page(results, tables, plots))

    shown = ["results", "costs", "tuning", "failures"] + ["aggregate"] * (len(results.envs) > 1)
    sections = [
        f"{formats.as_text(t, _NOT_IN_TERMINAL)}\n{textwrap.fill(t.note, 100)}" for t in tables if t.key in shown
    ]
    return "\n\n".join([_status(results), *sections])
