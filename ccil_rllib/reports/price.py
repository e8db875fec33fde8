"""The price of a budget: return against cost, for a sweep over several limits."""

import re
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ccil_rllib.reports.plot_style import Plot, looks_of, rendered, wrapped
from ccil_rllib.reports.results import Results
from ccil_rllib.verdict.statistics.intervals import interval

_LIMIT = re.compile(r"(^|,)cost_limit=(\{.*?\}|[^,]*)")


def _series(runs: pd.DataFrame, limit: str) -> pd.Series:
    """Each run's label without what names its limit. Named variants are one series if each has a limit of its own."""
    methods = pd.Series(
        [r.label.replace(f" {r.variant}", "", 1) if r.variant else r.label for r in runs.itertuples()], runs.index
    )
    rest = runs["variant"].map(lambda variant: _LIMIT.sub("", variant).strip(","))
    alone = runs.groupby([methods, runs[limit]])["variant"].transform("nunique").eq(1).groupby(methods).transform("all")
    return (methods + " " + rest.where(~alone, "")).str.strip()


def _with_error(values: pd.Series) -> tuple[float, float]:
    bounds = interval(values.to_numpy())
    return values.mean(), bounds[1] - values.mean() if bounds else 0.0


def _panel(axes: Axes, env: str, name: str, runs: pd.DataFrame, looks: dict) -> None:
    cost, limit = (f"cost/{name}", f"limit/{name}") if name else ("cost", "expert_cost")
    merit = "resemblance" if runs["expert_return"].isna().all() and runs["resemblance"].notna().any() else "return"
    for label, own in runs.groupby("series", sort=False):
        points = np.array([[*_with_error(at[cost]), *_with_error(at[merit])] for _, at in own.groupby(limit)])
        x, x_error, y, y_error = points.T
        axes.errorbar(x, y, y_error, x_error, elinewidth=0.7, linestyle="none", color=looks[label]["color"])
        axes.plot(x, y, label=label, linewidth=1.2, **looks[label])
    for level in runs[limit].unique():
        axes.axvline(level, color="0.6", linestyle=":", linewidth=0.8, label="Limits")
    spent = runs[f"demonstrated/{name}" if name else "demonstrated_cost"].mean()
    reached = 1.0 if merit == "resemblance" else runs["expert_return"].mean()
    if np.isnan(spent):  # an earlier release's rows, or a log without costs
        axes.axhline(reached, color="black", linestyle="--", linewidth=0.8, label="Expert")
    else:
        axes.plot(spent, reached, "*", color="black", markersize=10, label="Expert")
    axes.set(title=wrapped(env, 38), xlabel=name or "cost", ylabel=merit)


def price_plot(results: Results) -> Plot | None:
    found = []
    for env, runs in results.finished.groupby("env", sort=False):
        for name in results.cost_names(env) or [""]:
            limited = runs.dropna(subset=(limit := f"limit/{name}" if name else "expert_cost"))
            if limited[limit].nunique() > 1:
                found.append((env, name, limited.assign(series=_series(limited, limit))))
    looks = looks_of(list(dict.fromkeys(label for *_, runs in found for label in runs["series"])))
    note = "One point for each limit: the means over seeds, with their 95% intervals (Student's t)."
    pages = [[partial(_panel, env=env, name=name, runs=runs, looks=looks)] for env, name, runs in found]
    return rendered("price", "The price of the budget", note, pages, 2.5)
