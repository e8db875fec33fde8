"""The figures of final policies, and the list of all figures."""

import math

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ccil_rllib.reports.aggregates import comparable_scores
from ccil_rllib.reports.curves import curves_plot
from ccil_rllib.reports.plot_style import EXPERT_LINE, STYLE, Plot, as_png, colours_of
from ccil_rllib.reports.results import RATIOS, Results, with_ratios
from ccil_rllib.reports.statistics import interquartile_mean
from ccil_rllib.statistics.intervals import interval


def _return_against_cost(results: Results) -> Plot | None:
    by_task = results.finished.groupby("env", sort=False)
    groups = [(env, runs, name) for env, runs in by_task for name in results.cost_names(env) or [""]]
    if not groups:
        return None
    columns, colours = min(len(groups), 3), colours_of(results)
    rows = math.ceil(len(groups) / columns)
    figure = Figure((max(3.7 * columns, 7.5), 0.6 + 3 * rows), layout="constrained")
    for index, (env, runs, name) in enumerate(groups, 1):
        merit = "resemblance" if runs["expert_return"].isna().all() and runs["resemblance"].notna().any() else "return"
        axes = figure.add_subplot(rows, columns, index, title=env, xlabel=name or "cost", ylabel=merit)
        axes.locator_params("x", nbins=4)
        cost, limit = (f"cost/{name}", f"limit/{name}") if name else ("cost", "expert_cost")
        for label in results.labels:
            if len(own := runs[runs["label"] == label]):
                axes.scatter(own[cost], own[merit], s=22, color=colours[label], label=label, alpha=0.85)
        for level in runs[limit].dropna().unique():
            axes.axvline(level, **EXPERT_LINE)
        axes.axhline(runs["expert_return"].mean(), **EXPERT_LINE)
    note = (
        "One point per final policy. Left of the upright line is within the limit."
        " Where the demonstrations have no reward, resemblance stands in for return."
    )
    return Plot("return_cost", "Return against cost", note, as_png(figure))


def axis_range(means: pd.Series) -> tuple[float, float]:
    """It holds 0, 1 and the means, except those so far from the rest that they would squash them."""
    low, high = min(0, means.quantile(0.25)), max(1, means.quantile(0.75))
    near = means[means.between(low - (high - low), high + (high - low))]
    return min([0, *near]) - 0.1, max([1, *near]) * 1.15


def _by_task(results: Results) -> Plot | None:
    runs, labels, colours = with_ratios(results.scored), results.scored_labels, colours_of(results)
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
        axes.axhline(1, **EXPERT_LINE)
        axes.set_title(title, loc="left")
        axes.set_xticks(range(len(results.envs)), results.envs, fontsize=8)
        axes.set_xlim(-0.5, len(results.envs) - 0.5)
    note = (
        "Final policies: the mean over seeds and its 95% interval. A cost under the dashed line is within the limit."
        " A triangle is a mean beyond the axis."
    )
    return Plot("by_task", "Each task", note, as_png(figure))


def _aggregate(results: Results) -> Plot | None:
    _, scores = comparable_scores(results)
    if not scores:
        return None
    figure, colours = Figure((7.5, 0.8 + 0.32 * len(scores)), layout="constrained"), colours_of(results)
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
    return Plot("aggregate", "Interquartile means", "Bars are the 95% intervals of the table above.", as_png(figure))


def all_plots(results: Results) -> list[Plot]:
    """Those that have data."""
    with matplotlib.rc_context(STYLE):
        return [plot for draw in (_by_task, _aggregate, _return_against_cost, curves_plot) if (plot := draw(results))]
