"""The figure of return and each cost during training."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ccil_rllib.reports.plot_style import EXPERT_LINE, Plot, as_png, colours_of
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


def curves_plot(results: Results) -> Plot | None:
    curves = {
        env: {label: found for label in results.labels if (found := results.curves(env, label))} for env in results.envs
    }
    curves = {env: found for env, found in curves.items() if found}
    if not curves:
        return None
    levels = {env: _levels(results, env, [c for found in own.values() for c in found]) for env, own in curves.items()}
    panels = [(env, name, own) for env in curves for name, own in levels[env].items()]
    rows = math.ceil(len(panels) / 3)
    figure, colours = Figure((11, 0.5 + 2.6 * rows), layout="constrained"), colours_of(results)
    for index, (env, name, lines) in enumerate(panels, 1):
        title = f"{env}: {name.replace('cost_rate', 'cost rate').replace('cost/', 'cost ', 1)}"
        axes = figure.add_subplot(rows, 3, index, title=title, xlabel="environment steps")
        for label, found in curves[env].items():
            seeds = _binned(found, name)
            mean, spread = seeds.mean(axis=1), seeds.std(axis=1).fillna(0)
            axes.plot(mean, color=colours[label], label=label, linewidth=1.4, marker="o" * (len(mean) == 1))
            axes.fill_between(mean.index, mean - spread, mean + spread, color=colours[label], alpha=0.12, linewidth=0)
        for level in filter(math.isfinite, lines):
            axes.axhline(level, **EXPERT_LINE)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    note = (
        "Exams where a run has them, and else its training episodes: the mean over seeds, with a band of one standard"
        " deviation. The cost rate is all training cost so far over all steps so far."
        " BC takes no steps, so it has no curve."
    )
    return Plot("curves", "During training", note, as_png(figure))
