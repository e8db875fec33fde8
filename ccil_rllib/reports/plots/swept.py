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
    given = {key: str(run.settings.get(key)).replace(" ", "") for key in run.given or ()}
    return given | dict(part.split("=", 1) for part in _BETWEEN_SETTINGS.split(run.variant) if "=" in part)


def _series(runs: pd.DataFrame, key: str, values: pd.Series) -> pd.Series:
    """Return each run's label without what names this setting.

    A method's named variants are one series if each has a value of its own.
    """
    methods = runs.apply(lambda run: run["label"].replace(f" {run['variant']}", "", bool(run["variant"])), axis=1)
    rest = [",".join(p for p in _BETWEEN_SETTINGS.split(v) if not p.startswith(f"{key}=")) for v in runs["variant"]]
    alone = runs.groupby([methods, values])["variant"].transform("nunique").groupby(methods).transform("max") == 1
    return methods.where(alone, methods + " " + rest).str.strip()


def _draw(axes: Axes, runs: pd.DataFrame, x: str, y: str, looks: dict) -> None:
    """Draw a line for each `series`, with a point and its intervals for each of its places `at`."""
    for label, own in runs.groupby("series", sort=False):
        points = [[*mean_and_margin(seeds[x]), *mean_and_margin(seeds[y])] for _, seeds in own.groupby("at")]
        across, across_margin, up, up_margin = np.transpose(points)
        axes.errorbar(across, up, up_margin, across_margin, fmt="none", ecolor=looks[label]["color"], elinewidth=0.7)
        axes.plot(across, up, label=label, linewidth=1.2, **looks[label])
    axes.set(title=wrapped(runs["env"].iloc[0], 38), ylabel=wrapped(y.replace("cost/", "cost ", 1), 24))


def _looks(found: list[pd.DataFrame]) -> dict:
    return looks_of(list(dict.fromkeys(label for runs in found for label in runs["series"])))


def price_plot(results: Results) -> Plot:
    found = []
    for _, runs in results.finished.groupby("env", sort=False):
        for name, (_, limit, _) in cost_columns(runs).items():
            limited = runs.dropna(subset=limit)
            if limited[limit].nunique() > 1:
                series = _series(limited, "cost_limit", limited[limit])
                found.append(limited.assign(series=series, at=limited[limit], cost_name=name))

    def panel(axes: Axes, runs: pd.DataFrame) -> None:
        name, merit = runs["cost_name"].iloc[0], return_or_resemblance(runs)
        cost, _, demonstrated = cost_columns(runs)[name]
        _draw(axes, runs, cost, merit, _looks(found))
        for level in runs["at"].unique():
            axes.axvline(level, color="0.6", linestyle=":", linewidth=0.8, label="Limits")
        reached = 1.0 if merit == "resemblance" else runs["expert_return"].mean()
        if runs[demonstrated].count():
            axes.plot(runs[demonstrated].mean(), reached, "*", color="black", markersize=10, label="Expert")
        else:
            axes.axhline(reached, **EXPERT_LINE)
        axes.set_xlabel(name)

    pages = [[partial(panel, runs=runs)] for runs in found]
    return Plot("price", "The price of the budget", f"One point for each limit: {_NOTE}", pages, 2.5)


def _setting_plot(runs: pd.DataFrame, key: str, values: pd.Series) -> Plot:
    """`values` are text. Those that are not all numbers stand side by side, in the sweep's order."""
    numbers = pd.to_numeric(values, errors="coerce")
    codes, names = values.factorize()
    runs = runs.assign(at=codes if numbers.hasnans else numbers)
    found = [own.assign(series=_series(own, key, own["at"])) for _, own in runs.groupby("env", sort=False)]

    def panel(axes: Axes, own: pd.DataFrame, y: str, level: str | None) -> None:
        _draw(axes, own, "at", y, _looks(found))
        if level and own[level].nunique() == 1:
            axes.axhline(own[level].mean(), **EXPERT_LINE)
        if numbers.hasnans:
            axes.set_xticks(range(len(names)), [wrapped(name, 12) for name in names])
        elif 0 < 20 * numbers.min() <= numbers.max():
            axes.set_xscale("symlog", linthresh=numbers.min() / 2)
            axes.set_xticks(numbers.unique(), [f"{number:g}" for number in numbers.unique()])
        axes.set_xlabel(key)

    pages = []
    for own in found:
        merit = next((name for name in ("r_pen", "score") if own[name].count()), "resemblance")
        levels = {merit: None, "return": "expert_return"} | {
            cost: limit for cost, limit, _ in cost_columns(own).values()
        }
        pages.append([partial(panel, own=own, y=y, level=level) for y, level in levels.items()])
    return Plot(f"setting_{slug(key)}", f"Against {key}", f"One point for each value: {_NOTE}", pages, 1.9)


def setting_plots(results: Results) -> Iterator[Plot]:
    """Yield a figure for each setting that some method has with several values on one task."""
    runs = results.finished
    swept = pd.DataFrame(map(_swept, runs.itertuples()), runs.index).drop(columns="cost_limit", errors="ignore")
    for key, values in swept.items():
        cells = values.groupby([runs["env"], runs["method"]])
        varied = (cells.transform("nunique") > 1) & values.notna() & (runs["variant"] != "")
        if varied.any():
            yield _setting_plot(runs[varied], key, values[varied])
