"""The figure of return and each cost during training."""

import math
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from ccil_rllib.reports.plot_style import EXPERT_LINE, Plot, looks_of, rendered, wrapped
from ccil_rllib.reports.results import Results

_CURVE_POINTS = 30


def _binned(curves: list[pd.DataFrame], name: str) -> pd.DataFrame:
    """Steps by seeds: each run's mean within equal spans of steps."""
    curves = [curve.reindex(columns=["env_steps", name]) for curve in curves]
    end = max(curve["env_steps"].iloc[-1] for curve in curves)
    width = end / min(_CURVE_POINTS, max(map(len, curves)))
    return pd.concat(
        [c[name].groupby(np.ceil(c["env_steps"] / width - 1e-9) * width).mean() for c in curves], axis=1
    ).sort_index()


def _levels(results: Results, env: str, curves: list[pd.DataFrame]) -> dict[str, list[float]]:
    """The figures of a task's curves to draw, each with the demonstrations' level or with its runs' limits."""
    rows, done = pd.concat(curves), results.finished[results.finished["env"] == env]
    costs = [name for name in rows if name.startswith("cost/")] or ["cost"]
    levels = {"return": [done["expert_return"].mean()]}
    levels |= {name: list(set(rows.get(name.replace("cost", "limit", 1), pd.Series()).dropna())) for name in costs}
    return levels | ({"cost_rate": [results.expert_cost_rate(env)]} if len(costs) == 1 else {})


def _panel(axes: Axes, env: str, name: str, levels: list[float], curves: dict[str, list], looks: dict) -> None:
    for place, (label, found) in enumerate(curves.items()):
        seeds = _binned(found, name)
        mean, spread = seeds.mean(axis=1), seeds.std(axis=1).fillna(0)
        every = max(len(mean) // 5, 1)
        axes.plot(mean, label=label, linewidth=1.2, markevery=(place % every, every), **looks[label])
        axes.fill_between(
            mean.index, mean - spread, mean + spread, color=looks[label]["color"], alpha=0.12, linewidth=0
        )
    for level in filter(math.isfinite, levels):
        axes.axhline(level, **EXPERT_LINE)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    what = name.replace("cost_rate", "cost rate").replace("cost/", "cost ", 1)
    axes.set(title=wrapped(env, 38), xlabel="environment steps", ylabel=wrapped(what, 24))


def curves_plot(results: Results) -> Plot | None:
    pages, looks = [], looks_of(results.labels)
    for env in results.envs:
        if curves := {label: found for label in results.labels if (found := results.curves(env, label))}:
            levels = _levels(results, env, [curve for found in curves.values() for curve in found]).items()
            pages.append([partial(_panel, env=env, name=n, levels=at, curves=curves, looks=looks) for n, at in levels])
    note = (
        "Validations where a run has them, and else its training episodes: the mean over seeds, with a band of one"
        " standard deviation. The cost rate is all training cost so far over all steps so far."
        " BC takes no steps, so it has no curve."
    )
    return rendered("curves", "During training", note, pages, 1.9)
