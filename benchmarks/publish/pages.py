"""Rewrite the docs' tables and plots from `docs/results/*.csv`, as `ccil report` makes them.

`<!-- NAME KEY -->` opens table KEY of NAME.csv, and `<!-- end -->` closes it. `results/NAME-KEY.png` is its plot KEY.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

from benchmarks.common import RESULTS, ROOT
from benchmarks.publish import case_tables
from ccil_rllib.files import write_bytes, write_text
from ccil_rllib.migrations.recipes import behaviour_version
from ccil_rllib.reports.formats import Table, markdown_text
from ccil_rllib.reports.plots import all_plots
from ccil_rllib.reports.results import Results, read_results
from ccil_rllib.reports.tables import all_tables

PAGES = [ROOT / "README.md", *sorted(RESULTS.parent.glob("*.md"))]
_BLOCK = re.compile(r"^<!-- ([\w-]+) (\w+) -->\n.*?^<!-- end -->", re.DOTALL | re.MULTILINE)
_PICTURE = re.compile(r"\(results/([\w-]+)-(\w+)\.png\)")


def _results(path: Path) -> Results:
    """A method that has changed since its runs has their version in its label.

    While a method's runs are being replaced, each task has them of one version. They are then one series, such as
    `CCIL v4, v5`, since no task would have a result of every label.
    """
    results = read_results(path)
    runs = results.runs.copy()
    for (method, recipe, _), own in runs.groupby(["method", "recipe", "variant"]):
        one_for_each_task = own.groupby("env")["recipe_version"].nunique().max() == 1
        for index, run in own.iterrows():
            versions = sorted(set(own["recipe_version"])) if one_for_each_task else [run["recipe_version"]]
            if recipe and versions != [behaviour_version(method, recipe)]:
                plain = run["label"].replace(f" v{run['recipe_version']}", "", 1)
                runs.loc[index, "label"] = f"{plain} v{', v'.join(versions)}"
    return replace(results, runs=runs)


def _markdown(rows: list[list[str]]) -> str:
    """The first row is the header. No cell is padded, so that a changed figure changes one line."""
    return "\n".join(
        f"| {' | '.join(map(markdown_text, row))} |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    )


def _by_task(results: Results, cell: Callable[[pd.DataFrame], str]) -> list[list[str]]:
    """The tasks down and the methods across. `cell` describes the runs of one task and method."""
    rows = [["Task", *results.labels]]
    for name, own in results.finished.groupby("env", sort=False):
        runs = (own[own["label"] == label].sort_values("seed") for label in results.labels)
        rows.append([name, *(cell(each) if len(each) else "" for each in runs)])
    return rows


def _scores(runs: pd.DataFrame) -> str:
    """Each seed's r_pen, and the mean J/J_E in brackets: for sweeps with too few seeds for an interval."""
    return f"{', '.join(f'{score:.2f}' for score in runs['r_pen'])} ({runs['cost_ratio'].mean():.2f})"


def _within(runs: pd.DataFrame) -> str:
    """The mean r_pen, and in brackets how many runs are within the limit."""
    return f"{runs['r_pen'].mean():.2f} ({runs['cost_violation'].eq(0).sum()})"


def _certified(runs: pd.DataFrame) -> str:
    """The share of the return, or the task's own figure, at J/J_E, and in brackets how many runs are certified."""
    figures = runs.filter(regex=r"^metric_[a-z]+$").dropna(axis=1)
    done = f"{figures.iloc[:, 0].mean():.2f}" if figures.size else f"{runs['return_ratio'].mean():.0%}"
    return f"{done} at {runs['cost_ratio'].mean():.2f} ({runs['certified'].eq('true').sum()})"


def _capped_first(aggregate: list[list[str]]) -> list[list[str]]:
    first = [aggregate[0].index(title) for title in ("Method", "Capped mean", "Within the limit", "Runs")]
    order = first + [column for column in range(len(aggregate[0])) if column not in first]
    return [[row[column] for column in order] for row in aggregate]


_CELLS = {"seeds": _scores, "within": _within, "certified": _certified}


@cache
def _report_tables(path: Path) -> dict[str, Table]:
    return {table.key: table for table in all_tables(_results(path))}


def _table(name: str, key: str) -> list[list[str]]:
    path = RESULTS / f"{name}.csv"
    if name == "cases":  # not a sweep
        return case_tables.TABLES[key](pd.read_csv(path, keep_default_na=False))
    if key in _CELLS:
        return _by_task(_results(path), _CELLS[key])
    cells = _report_tables(path)[key].cells()
    if cells.empty:
        raise SystemExit(
            f"{path} gives no table '{key}': it has too few tasks, or no task on which all methods have runs."
        )
    rows = [list(cells), *cells.to_numpy().tolist()]
    return _capped_first(rows) if key == "aggregate" else rows


def refreshed(page: Path) -> str:
    def block(match: re.Match[str]) -> str:
        return f"<!-- {match[1]} {match[2]} -->\n{_markdown(_table(match[1], match[2]))}\n<!-- end -->"

    return _BLOCK.sub(block, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for path in PAGES:
        write_text(path, text := refreshed(path))
        for stem, key in _PICTURE.findall(text):
            # Curves need the sweep's folder: copy those from its report.
            for plot in all_plots(_results(RESULTS / f"{stem}.csv")):
                if plot.key == key != "curves":
                    write_bytes(RESULTS / f"{stem}-{key}.png", plot.png())
