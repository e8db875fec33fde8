"""Rewrite the docs' tables and plots from `docs/results/*.csv`, as `ccil report` makes them.

`<!-- NAME KEY -->` opens table KEY of NAME.csv, and `<!-- end -->` closes it. `results/NAME-KEY.png` is its plot KEY.
"""

import functools
import re
from pathlib import Path

import pandas as pd

from benchmarks.common import RESULTS
from ccil_rllib.files import write_bytes, write_text
from ccil_rllib.reports.formats import markdown_rows
from ccil_rllib.reports.plots import all_plots
from ccil_rllib.reports.results import Results, read_results, with_ratios
from ccil_rllib.reports.tables import all_tables

PAGES = sorted(RESULTS.parent.glob("*.md"))
_BLOCK = re.compile(r"^<!-- ([\w-]+) (\w+) -->\n.*?^<!-- end -->", re.DOTALL | re.MULTILINE)
_PICTURE = re.compile(r"\(results/([\w-]+)-(\w+)\.png\)")


def _scores(runs: pd.DataFrame) -> str:
    return f"{', '.join(f'{score:.2f}' for score in runs['r_pen'])} ({runs['cost_ratio'].mean():.2f})"


def _seed_table(results: Results, by_variant: bool) -> list[list[str]]:
    """Each seed's r_pen, and the mean J/J_E in brackets: for sweeps with too few seeds for an interval."""
    runs = with_ratios(results.finished)
    down, across = ("variant", "env") if by_variant else ("env", "label")
    rows = [["Variant" if by_variant else "Task", *runs[across].unique(), *["Seconds a run"] * by_variant]]
    for name, own in runs.groupby(down, sort=False):
        cells = [_scores(own[own[across] == column].sort_values("seed")) for column in runs[across].unique()]
        rows.append([name, *cells, *[f"{own['train_seconds'].mean():.0f}"] * by_variant])
    return rows


@functools.cache
def _tables(name: str) -> dict[str, list[list[str]]]:
    results = read_results(RESULTS / f"{name}.csv")
    own = {"seeds": _seed_table(results, False), "variants": _seed_table(results, True)}
    return own | {table.key: [table.header, *table.rows] for table in all_tables(results)}


def refreshed(page: Path) -> str:
    def block(match: re.Match[str]) -> str:
        return f"<!-- {match[1]} {match[2]} -->\n{markdown_rows(_tables(match[1])[match[2]])}\n<!-- end -->"

    return _BLOCK.sub(block, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for path in PAGES:
        write_text(path, text := refreshed(path))
        for stem, key in _PICTURE.findall(text):
            # Curves need the sweep's folder: copy those from its report.
            for plot in all_plots(read_results(RESULTS / f"{stem}.csv")):
                if plot.key == key:
                    write_bytes(RESULTS / f"{stem}-{key}.png", plot.png)
