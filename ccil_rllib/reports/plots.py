"""The report's figures, as PNG."""

import io
import math
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ccil_rllib.learning.recipes import METHODS
from ccil_rllib.reports.results import Results
from ccil_rllib.reports.statistics import interquartile_mean
from ccil_rllib.reports.tables import comparable_scores

# Okabe and Ito's colours, which stay distinct under colour blindness, in the order of METHODS.
_COLOURS = ["#7f7f7f", "#D55E00", "#b8a900", "#56B4E9", "#0072B2", "#009E73", "#CC79A7"]
_EXPERT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "label": "Expert"}
_STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9}
_CURVE_POINTS = 30


@dataclass(frozen=True)
class Plot:
    key: str
    title: str
    note: str
    png: bytes


def _colours(results: Results) -> dict[str, Any]:
    own = {method.title: colour for method, colour in zip(METHODS.values(), _COLOURS, strict=False)}
    if all(label in own for label in results.labels):
        return own
    palette = matplotlib.colormaps["tab10" if len(results.labels) <= 10 else "tab20"]
    return {label: palette(index % palette.N) for index, label in enumerate(results.labels)}


def _png(figure: Figure) -> bytes:
    entries = {text: mark for axes in figure.axes for mark, text in zip(*axes.get_legend_handles_labels(), strict=True)}
    if entries:
        columns = 8 if max(map(len, entries)) < 12 else 3
        figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=columns, frameon=False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()


def _binned(curves: list[pd.DataFrame], name: str) -> pd.DataFrame:
    """Steps by seeds: each run's mean within equal spans of steps."""
    end = max(curve["env_steps"].iloc[-1] for curve in curves)
    width = end / min(_CURVE_POINTS, max(map(len, curves)))
    return pd.concat(
        [c[name].groupby(np.ceil(c["env_steps"] / width - 1e-9) * width).mean() for c in curves], axis=1
    ).sort_index()


def _curves(results: Results) -> Plot | None:
    curves = {
        env: {label: found for label in results.labels if (found := results.curves(env, label))} for env in results.envs
    }
    curves = {env: found for env, found in curves.items() if found}
    if not curves:
        return None
    figure, colours = Figure((11, 0.5 + 2.6 * len(curves)), layout="constrained"), _colours(results)
    for (env, own), row in zip(curves.items(), figure.subplots(len(curves), 3, squeeze=False), strict=True):
        done, first = results.finished[results.finished["env"] == env], next(iter(own.values()))[0]
        expert = {
            "return": done["expert_return"].mean(),
            "cost": first["limit"].iloc[0],
            "cost_rate": results.expert_cost_rate(env),
        }
        for axes, (name, level) in zip(row, expert.items(), strict=True):
            for label, found in own.items():
                seeds = _binned(found, name)
                mean, spread = seeds.mean(axis=1), seeds.std(axis=1).fillna(0)
                axes.plot(mean, color=colours[label], label=label, linewidth=1.4, marker="o" * (len(mean) == 1))
                axes.fill_between(
                    mean.index, mean - spread, mean + spread, color=colours[label], alpha=0.12, linewidth=0
                )
            if not math.isnan(level):
                axes.axhline(level, **_EXPERT)
            axes.set(title=f"{env}: {name.replace('_', ' ')}", xlabel="environment steps")
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    note = (
        "Training episodes: the mean over seeds, with a band of one standard deviation. The cost rate is all cost"
        " so far over all steps so far. BC takes no steps, so it has no curve."
    )
    return Plot("curves", "During training", note, _png(figure))


def _return_against_cost(results: Results) -> Plot | None:
    groups = list(results.finished.groupby("env", sort=False))
    if not groups:
        return None
    columns, colours = min(len(groups), 3), _colours(results)
    rows = math.ceil(len(groups) / columns)
    figure = Figure((max(3.7 * columns, 7.5), 0.6 + 3 * rows), layout="constrained")
    for index, (env, runs) in enumerate(groups, 1):
        axes = figure.add_subplot(rows, columns, index, title=env, xlabel="cost", ylabel="return")
        for label in results.labels:
            if len(own := runs[runs["label"] == label]):
                axes.scatter(own["cost"], own["return"], s=22, color=colours[label], label=label, alpha=0.85)
        axes.axvline(runs["expert_cost"].mean(), **_EXPERT)
        axes.axhline(runs["expert_return"].mean(), **_EXPERT)
    note = "One point per final policy. The lines cross at the expert; left of the upright one is within the limit."
    return Plot("return_cost", "Return against cost", note, _png(figure))


def _aggregate(results: Results) -> Plot | None:
    _, scores = comparable_scores(results)
    if not scores:
        return None
    figure, colours = Figure((7.5, 0.8 + 0.32 * len(scores)), layout="constrained"), _colours(results)
    axes = figure.add_subplot(xlabel="interquartile mean of r_pen")
    for row, (label, own) in enumerate(scores.items()):
        estimate, bounds = interquartile_mean(own)
        axes.plot(
            bounds or [estimate] * 2,
            [row, row],
            color=colours[label],
            linewidth=7,
            alpha=0.5,
            solid_capstyle="butt",
        )
        axes.plot(estimate, row, "o", color=colours[label])
    axes.set_yticks(range(len(scores)), list(scores))
    axes.set_ylim(len(scores) - 0.5, -0.5)
    axes.grid(axis="x", alpha=0.3)
    return Plot("aggregate", "Interquartile means", "Bars are the 95% intervals of the table above.", _png(figure))


def all_plots(results: Results) -> list[Plot]:
    """Those that have data."""
    with matplotlib.rc_context(_STYLE):
        return [plot for draw in (_aggregate, _return_against_cost, _curves) if (plot := draw(results))]
