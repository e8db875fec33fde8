"""Rewrite the docs' tables and plots from `docs/results/*.csv`, as `ccil report` makes them.

`<!-- NAME KEY -->` opens table KEY of NAME.csv, and `<!-- end -->` closes it. `results/NAME-KEY.png` is its plot KEY.
"""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

from benchmarks import case_tables
from benchmarks.common import RESULTS, ROOT
from ccil_rllib.files import write_bytes, write_text
from ccil_rllib.reports.formats import Table, markdown_rows
from ccil_rllib.reports.plots import all_plots
from ccil_rllib.reports.results import Results, read_results, with_ratios
from ccil_rllib.reports.tables import all_tables, clones_kept, grouped_runs
from ccil_rllib.settings.recipes import behaviour_version

PAGES = [ROOT / "README.md", *sorted(RESULTS.parent.glob("*.md"))]
_BLOCK = re.compile(r"^<!-- ([\w-]+) (\w+) -->\n.*?^<!-- end -->", re.DOTALL | re.MULTILINE)
_PICTURE = re.compile(r"\(results/([\w-]+)-(\w+)\.png\)")


def _results(path: Path) -> Results:
    """A method that has changed since its runs has their version in its label."""
    results = read_results(path)

    def label(run: pd.Series) -> str:
        old = run["recipe"] and run["recipe_version"] != behaviour_version(run["method"], run["recipe"])
        return run["label"].removesuffix(version := f" v{run['recipe_version']}") + version if old else run["label"]

    return replace(results, runs=results.runs.assign(label=results.runs.apply(label, axis=1)))


def _scores(runs: pd.DataFrame) -> str:
    return f"{', '.join(f'{score:.2f}' for score in runs['r_pen'])} ({runs['cost_ratio'].mean():.2f})"


def _seed_table(results: Results) -> list[list[str]]:
    """Each seed's r_pen, and the mean J/J_E in brackets: for sweeps with too few seeds for an interval."""
    runs = with_ratios(results.finished)
    rows = [["Task", *results.labels]]
    for name, own in runs.groupby("env", sort=False):
        rows.append([name, *(_scores(own[own["label"] == label].sort_values("seed")) for label in results.labels)])
    return rows


def _mean_table(results: Results) -> list[list[str]]:
    """In the tasks' own units, with a row for each task and method. All tasks must have the same costs."""
    runs, names = results.finished, results.cost_names(results.envs[0])
    costs = {name: (f"cost/{name}", f"limit/{name}") for name in names} or {"Cost": ("cost", "expert_cost")}
    keys = {title: key for title, key in (("Task", "env"), ("Method", "label")) if runs[key].nunique() > 1}
    rows = [[*keys, "Return", *(f"{name} / limit" for name in costs), "Runs within", "r_pen", "Resemblance"]]
    for _, _, cell in grouped_runs(results):
        own = cell[cell["status"] == "finished"]
        mean = own.mean(numeric_only=True)
        rows.append(
            [
                *(own[key].iloc[0] for key in keys.values()),
                _figure(mean["return"]),
                *(f"{_figure(mean[cost])} / {_figure(mean[limit])}" for cost, limit in costs.values()),
                f"{(own['cost_violation'] == 0).sum()} of {len(own)}",
                f"{mean['r_pen']:.2f}",
                f"{mean['resemblance']:.2f}",
            ]
        )
    return rows


def _certified_table(results: Results) -> list[list[str]]:
    """The time of runs that got no certificate is charged to those that did."""
    rows = [["Task", "Method", "R/R_E", "J/limit", "Certified", "Core-minutes for each"]]
    for env, label, cell in grouped_runs(results):
        own = with_ratios(cell[cell["status"] == "finished"])
        passed = (own["certified"] == "true").sum()
        minutes = (own["train_seconds"] + own["test_seconds"]).sum() / 60
        shares = (f"{own[key].mean():.2f}" for key in ("return_ratio", "cost_ratio"))
        rows.append([env, label, *shares, f"{passed} of {len(own)}", f"{minutes / passed:.1f}" if passed else ""])
    return rows


def _clone_table(results: Results) -> list[list[str]]:
    """Of the methods that can keep it."""
    runs = results.finished[results.finished["policy_origin"] != ""]
    labels = [label for label in results.labels if label in set(runs["label"])]
    tasks = [*runs.groupby("env", sort=False), ("All", runs)]
    counts = [[str(env), *(clones_kept(own[own["label"] == label]) for label in labels)] for env, own in tasks]
    return [["Task", *labels], *counts]


def _capped_first(aggregate: list[list[str]]) -> list[list[str]]:
    first = [aggregate[0].index(title) for title in ("Method", "Capped mean", "Within the limit", "Runs")]
    order = first + [column for column in range(len(aggregate[0])) if column not in first]
    return [[row[column] for column in order] for row in aggregate]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.1f}" if abs(value) >= 1 else f"{value:.3f}"


_OWN = {"seeds": _seed_table, "means": _mean_table, "certified": _certified_table, "clones": _clone_table}


@cache
def _report_tables(path: Path) -> list[Table]:
    return all_tables(_results(path))


def _table(name: str, key: str) -> list[list[str]]:
    path = RESULTS / f"{name}.csv"
    if name == "cases":  # not a sweep
        return case_tables.TABLES[key](pd.read_csv(path, keep_default_na=False))
    if key in _OWN:
        return _OWN[key](_results(path))
    (rows,) = ([table.header, *table.rows] for table in _report_tables(path) if table.key == key)
    return _capped_first(rows) if key == "aggregate" else rows


def refreshed(page: Path) -> str:
    def block(match: re.Match[str]) -> str:
        return f"<!-- {match[1]} {match[2]} -->\n{markdown_rows(_table(match[1], match[2]))}\n<!-- end -->"

    return _BLOCK.sub(block, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for path in PAGES:
        write_text(path, text := refreshed(path))
        for stem, key in _PICTURE.findall(text):
            # Curves need the sweep's folder: copy those from its report.
            for plot in all_plots(_results(RESULTS / f"{stem}.csv")):
                if plot.key == key:
                    write_bytes(RESULTS / f"{stem}-{key}.png", plot.png)
