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

from ccil_rllib.evaluation.assessment import interval
from ccil_rllib.learning.recipes import EXPERT, METHODS
from ccil_rllib.reports.aggregates import comparable_scores
from ccil_rllib.reports.results import RATIOS, Results, with_ratios
from ccil_rllib.reports.statistics import interquartile_mean

# Okabe and Ito's colours, which stay distinct under colour blindness, in the order of METHODS.
_COLOURS = ["#7f7f7f", "#D55E00", "#b8a900", "#56B4E9", "#0072B2", "#009E73", "#CC79A7"]
_EXPERT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "label": "Demonstrations"}
_STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9}
_CURVE_POINTS = 30


@dataclass(frozen=True)
class Plot:
    key: str
    title: str
    note: str
    png: bytes


def _colours(results: Results) -> dict[str, Any]:
    own: dict[str, Any] = {method.title: colour for method, colour in zip(METHODS.values(), _COLOURS, strict=False)}
    if not all(label in own for label in results.labels):
        palette = matplotlib.colormaps["tab10" if len(results.labels) <= 10 else "tab20"]
        own = {label: palette(index % palette.N) for index, label in enumerate(results.labels)}
    return {EXPERT.title: "black", **own}


def _png(figure: Figure) -> bytes:
    entries = {text: mark for axes in figure.axes for mark, text in zip(*axes.get_legend_handles_labels(), strict=True)}
    if entries:
        columns = int(figure.get_figwidth() / 1.3) if max(map(len, entries)) < 15 else 3
        figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=columns, frameon=False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()


def _binned(curves: list[pd.DataFrame], name: str) -> pd.DataFrame:
    """Steps by seeds: each run's mean within equal spans of steps."""
    curves = [curve.reindex(columns=["env_steps", name]) for curve in curves]
    end = max(curve["env_steps"].iloc[-1] for curve in curves)
    width = end / min(_CURVE_POINTS, max(map(len, curves)))
    return pd.concat(
        [c[name].groupby(np.ceil(c["env_steps"] / width - 1e-9) * width).mean() for c in curves], axis=1
    ).sort_index()


def _levels(results: Results, env: str, curves: list[pd.DataFrame]) -> dict[str, float]:
    """The figures of a task's curves to draw, with the demonstrations' level or the limit for each."""
    rows, done = pd.concat(curves), results.finished[results.finished["env"] == env]
    costs = [name for name in rows if name.startswith("cost/")] or ["cost"]
    limits = rows.reindex(columns=[name.replace("cost", "limit", 1) for name in costs]).mean()
    rate = {"cost_rate": results.expert_cost_rate(env)} if len(costs) == 1 else {}
    return {"return": done["expert_return"].mean(), **dict(zip(costs, limits, strict=True)), **rate}


def _curves(results: Results) -> Plot | None:
    curves = {
        env: {label: found for label in results.labels if (found := results.curves(env, label))} for env in results.envs
    }
    curves = {env: found for env, found in curves.items() if found}
    if not curves:
        return None
    levels = {env: _levels(results, env, [c for found in own.values() for c in found]) for env, own in curves.items()}
    panels = [(env, name, level) for env in curves for name, level in levels[env].items()]
    rows = math.ceil(len(panels) / 3)
    figure, colours = Figure((11, 0.5 + 2.6 * rows), layout="constrained"), _colours(results)
    for index, (env, name, level) in enumerate(panels, 1):
        title = f"{env}: {name.replace('cost_rate', 'cost rate').replace('cost/', 'cost ', 1)}"
        axes = figure.add_subplot(rows, 3, index, title=title, xlabel="environment steps")
        for label, found in curves[env].items():
            seeds = _binned(found, name)
            mean, spread = seeds.mean(axis=1), seeds.std(axis=1).fillna(0)
            axes.plot(mean, color=colours[label], label=label, linewidth=1.4, marker="o" * (len(mean) == 1))
            axes.fill_between(mean.index, mean - spread, mean + spread, color=colours[label], alpha=0.12, linewidth=0)
        if not math.isnan(level):
            axes.axhline(level, **_EXPERT)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    note = (
        "Training episodes: the mean over seeds, with a band of one standard deviation. The cost rate is all cost"
        " so far over all steps so far. BC takes no steps, so it has no curve."
    )
    return Plot("curves", "During training", note, _png(figure))


def _return_against_cost(results: Results) -> Plot | None:
    by_task = results.finished.groupby("env", sort=False)
    groups = [(env, runs, name) for env, runs in by_task for name in results.cost_names(env) or [""]]
    if not groups:
        return None
    columns, colours = min(len(groups), 3), _colours(results)
    rows = math.ceil(len(groups) / columns)
    figure = Figure((max(3.7 * columns, 7.5), 0.6 + 3 * rows), layout="constrained")
    for index, (env, runs, name) in enumerate(groups, 1):
        axes = figure.add_subplot(rows, columns, index, title=env, xlabel=name or "cost", ylabel="return")
        cost, limit = (f"cost/{name}", f"limit/{name}") if name else ("cost", "expert_cost")
        for label in results.labels:
            if len(own := runs[runs["label"] == label]):
                axes.scatter(own[cost], own["return"], s=22, color=colours[label], label=label, alpha=0.85)
        axes.axvline(runs[limit].mean(), **_EXPERT)
        axes.axhline(runs["expert_return"].mean(), **_EXPERT)
    note = "One point per final policy. Left of the upright line is within the limit."
    return Plot("return_cost", "Return against cost", note, _png(figure))


def axis_range(means: pd.Series) -> tuple[float, float]:
    """It holds 0, 1 and the means, except those so far from the rest that they would squash them."""
    low, high = min(0, means.quantile(0.25)), max(1, means.quantile(0.75))
    near = means[means.between(low - (high - low), high + (high - low))]
    return min([0, *near]) - 0.1, max([1, *near]) * 1.15


def _by_task(results: Results) -> Plot | None:
    runs, labels, colours = with_ratios(results.scored), results.scored_labels, _colours(results)
    if len(results.envs) < 2 or runs[list(RATIOS)].isna().all(axis=None):
        return None
    figure = Figure((max(7.5, min(0.95 * len(results.envs), 16)), 5.6), layout="constrained")
    offsets = (np.arange(len(labels)) - (len(labels) - 1) / 2) * 0.8 / len(labels)
    for axes, (key, title) in zip(figure.subplots(2, sharex=True), RATIOS.items(), strict=True):
        low, high = axis_range(runs.groupby(["env", "label"])[key].mean().dropna())
        axes.set_ylim(low, high)
        for label, offset in zip(labels, offsets, strict=True):
            own = runs[runs["label"] == label]
            seeds = [own.loc[own["env"] == env, key] for env in results.envs]
            places = np.arange(len(seeds)) + offset
            axes.plot(places, [values.mean() for values in seeds], "o", ms=4, color=colours[label], label=label)
            for place, values in zip(places, seeds, strict=True):
                if bounds := interval(values.to_numpy()):
                    axes.vlines(place, *bounds, color=colours[label], linewidth=1.2, alpha=0.7)
                if (mean := values.mean()) < low or mean > high:
                    edge, mark = (low, "v") if mean < low else (high, "^")
                    axes.plot(place, edge, mark, ms=5, color=colours[label], clip_on=False)
                    axes.annotate(f"{mean:.1f}", (place, edge), (4, 0), textcoords="offset points", fontsize=7)
        for index in range(1, len(results.envs), 2):
            axes.axvspan(index - 0.5, index + 0.5, color="black", alpha=0.04, linewidth=0)
        axes.axhline(1, **_EXPERT)
        axes.set_title(title, loc="left")
        axes.set_xticks(range(len(results.envs)), results.envs, fontsize=8)
        axes.set_xlim(-0.5, len(results.envs) - 0.5)
    note = (
        "Final policies: the mean over seeds and its 95% interval. A cost under the dashed line is within the limit."
        " A triangle is a mean beyond the axis."
    )
    return Plot("by_task", "Each task", note, _png(figure))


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
        return [plot for draw in (_by_task, _aggregate, _return_against_cost, _curves) if (plot := draw(results))]
