"""Writing a sweep's report."""

import base64
import textwrap
from collections.abc import Sequence
from pathlib import Path

from ccil_rllib.files import write_bytes, writing_in, written_in
from ccil_rllib.migrations.sweeps import is_a_report
from ccil_rllib.reports import formats
from ccil_rllib.reports.joining import read_joined
from ccil_rllib.reports.pages import TEMPLATES
from ccil_rllib.reports.plots import all_plots
from ccil_rllib.reports.results import Results
from ccil_rllib.reports.tables import all_tables, gaps

_NOT_IN_TERMINAL = ["r_rec", "Paper r_rec", "Paper violation"]
_PAGE, _MARKDOWN, _LATEX = "index.html", "tables.md", "tables.tex"


def _status(results: Results) -> str:
    runs = results.every
    counts = ", ".join(
        filter(None, [f"{runs['status'].eq('finished').sum()} of {len(runs)} runs finished", gaps(runs)])
    )
    tuning = [f"{len(results.tuning)} of them are tuning runs."] if len(results.tuning) else []
    return " ".join([f"{counts}.", *tuning, *results.notes])


def write_report(source: Path | Sequence[Path], out: Path) -> str:
    """Write the report of one sweep or several, in place of any earlier one. Returns what to show in the terminal."""
    results = read_joined([source] if isinstance(source, Path) else source)
    tables = [table for table in all_tables(results) if table.rows]
    plots = [plot for plot in all_plots(results) if plot.pages]
    files = {f"table_{table.key}.csv": formats.as_csv(table).encode() for table in tables}
    files[_MARKDOWN] = "\n".join(map(formats.as_markdown, tables)).encode()
    files[_LATEX] = "\n".join(map(formats.as_latex, tables)).encode()
    names = [*files, _PAGE, *(f"{plot.key}.{suffix}" for plot in plots for suffix in ("png", "pdf"))]
    stale = {name for name in written_in(out) if name.startswith("table_") or name.endswith((".png", ".pdf"))} - {
        *names
    }

    with writing_in(out, [*names, *stale], ours=is_a_report(out), keep_edits=True):
        for plot in plots:
            files |= {f"{plot.key}.png": plot.png(), f"{plot.key}.pdf": plot.pdf()}
        pictures = {plot.key: base64.b64encode(files[f"{plot.key}.png"]).decode() for plot in plots}
        page = TEMPLATES.get_template(_PAGE).render(
            name=results.name, status=_status(results), tables=tables, plots=plots, pictures=pictures
        )
        for name, content in (files | {_PAGE: page.encode()}).items():
            write_bytes(out / name, content)
        for name in stale:
            (out / name).unlink(missing_ok=True)

    sections, by_key = [_status(results)], {table.key: table for table in tables}
    for key in ["results", *["aggregate"] * (len(results.envs) > 1), "costs", "tuning", "failures"]:
        if table := by_key.get(key):
            cells = table.cells().drop(columns=_NOT_IN_TERMINAL, errors="ignore")
            sections.append(f"{formats.laid_out(cells)}\n{textwrap.fill(table.note, 100)}")
    return "\n\n".join(sections)
