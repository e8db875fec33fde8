"""The figures of what a sweep varies: the price of the budget, and the results against any other setting."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ccil_rllib.files import slug
from ccil_rllib.reports.plot_style import EXPERT_LINE, Plot, looks_of, wrapped
from ccil_rllib.reports.plots.final import return_or_resemblance
from ccil_rllib.reports.results import Results, cost_columns
from ccil_rllib.reports.statistics import mean_and_margin

_BETWEEN_SETTINGS = re.compile(r",(?=\w+=)")
_NOTE = "the means over seeds, with their 95% intervals (Student's t)."


def _swept(run: Any) -> dict[str, str]:
    """Return the settings that a run was given. Without its sweep's folder, only a grid's are known, by its variant."""
    return (run.given or {}) | dict(part.split("=", 1) for part in _BETWEEN_SETTINGS.split(run.variant) if "=" in part)


def _draw(axes: Axes, runs: pd.DataFrame, key: str, at: str, x: str, y: str) -> None:
    """Draw a point with its intervals for each value in the column `at`, which the setting `key` has decided.

    A line joins the points that differ in nothing else, and those of named variants if each has a value of its own.
    """
    series = runs["label"].str.replace(rf"\b{key}=.*?(,(?=\w+=)|$|(?= \())", "", regex=True).str.strip(" ,")
    alone = runs.groupby(["family", at])["variant"].transform("nunique").groupby(runs["family"]).transform("max") == 1
    lines = runs.groupby(runs["family"].where(alone, series), sort=False)
    drawn = [label for panel in axes.figure.axes for label in panel.get_legend_handles_labels()[1]]
    looks = looks_of([*drawn, *lines.groups])  # the panels share one legend
    for label, own in lines:
        points = [[*mean_and_margin(seeds[x]), *mean_and_margin(seeds[y])] for _, seeds in own.groupby(at)]
        across, across_margin, up, up_margin = np.transpose(points)
        axes.errorbar(across, up, up_margin, across_margin, fmt="none", ecolor=looks[label]["color"], elinewidth=0.7)
        axes.plot(across, up, label=label, linewidth=1.2, **looks[label])
    axes.set(title=wrapped(runs["env"].iloc[0], 38), ylabel=wrapped(y.replace("cost/", "cost ", 1), 24))


def _price_panel(axes: Axes, runs: pd.DataFrame, name: str) -> None:
    merit, (cost, limit, demonstrated) = return_or_resemblance(runs), cost_columns(runs)[name]
    _draw(axes, runs.dropna(subset=limit), "cost_limit", limit, cost, merit)
    for level in runs[limit].unique():
        axes.axvline(level, color="0.6", linestyle=":", linewidth=0.8, label="Limits")
    reached = 1.0 if merit == "resemblance" else runs["expert_return"].mean()
    axes.plot(runs[demonstrated].mean(), reached, "*", color="black", markersize=10, label="Expert")
    axes.axhline(reached, color="black", linestyle="--", linewidth=0.8)
    axes.set_xlabel(name)


def price_plot(results: Results) -> Plot:
    pages = [
        [partial(_price_panel, runs=runs, name=name)]
        for _, runs in results.finished.groupby("env", sort=False)
        for name, (_, limit, _) in cost_columns(runs).items()
        if runs[limit].nunique() > 1
    ]
    return Plot("price", "The price of the budget", f"One point for each limit: {_NOTE}", pages, 2.5)


def _setting_panel(axes: Axes, runs: pd.DataFrame, key: str, y: str, level: str | None) -> None:
    """Values that are not all numbers stand side by side, in the sweep's order."""
    places = pd.to_numeric(runs["value"], errors="coerce")
    if places.hasnans:
        places, _ = runs["value"].factorize()
    elif 0 < 20 * places.min() <= places.max():
        axes.set_xscale("log")
    _draw(axes, runs.assign(at=places), key, "at", "at", y)
    ticks = dict(zip(places, runs["value"], strict=True))
    axes.set_xticks(list(ticks), [wrapped(value, 12) for value in ticks.values()])
    axes.minorticks_off()
    if level and runs[level].nunique() == 1:
        axes.axhline(runs[level].mean(), **EXPERT_LINE)
    axes.set_xlabel(key)


def setting_plots(results: Results) -> Iterator[Plot]:
    """Yield a figure for each setting, other than the limit, that some method has with several values on one task."""
    runs = results.finished
    swept = pd.DataFrame(map(_swept, runs.itertuples()), runs.index).drop(columns="cost_limit", errors="ignore")
    for key, values in swept.items():
        varied = values.groupby([runs["env"], runs["family"]]).transform("nunique") > 1
        pages = []
        for _, own in runs.assign(value=values)[varied & values.notna()].groupby("env", sort=False):
            merit = next((name for name in ("r_pen", "score") if own[name].count()), "resemblance")
            levels = [(merit, None), ("return", "expert_return"), *(each[:2] for each in cost_columns(own).values())]
            pages.append([partial(_setting_panel, runs=own, key=key, y=y, level=level) for y, level in levels])
        if pages:
            yield Plot(f"setting_{slug(key)}", f"Against {key}", f"One point for each value: {_NOTE}", pages, 1.9)
