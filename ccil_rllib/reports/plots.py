"""The figures of final policies, and the list of all figures."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ccil_rllib.reports.aggregate_plots import improvement_plot, interquartile_plot, profile_plot
from ccil_rllib.reports.curves import curves_plot
from ccil_rllib.reports.plot_style import EXPERT_LINE, Plot, looks_of, rendered, wrapped
from ccil_rllib.reports.price import price_plot
from ccil_rllib.reports.results import RATIOS, Results, with_ratios
from ccil_rllib.verdict.statistics.intervals import interval

KEYS = "by_task", "aggregate", "improvement", "profiles", "price", "return_cost", "curves"


def _return_against_cost(results: Results) -> Plot | None:
    marks = looks_of(results.labels, lines=False)

    def panel(axes: Axes, env: str, runs: pd.DataFrame, name: str) -> None:
        merit = "resemblance" if runs["expert_return"].isna().all() and runs["resemblance"].notna().any() else "return"
        axes.set(title=wrapped(env, 38), xlabel=name or "cost", ylabel=merit)
        axes.locator_params("x", nbins=4)
        cost, limit = (f"cost/{name}", f"limit/{name}") if name else ("cost", "expert_cost")
        for label in results.labels:
            if len(own := runs[runs["label"] == label]):
                axes.plot(own[cost], own[merit], label=label, alpha=0.85, **marks[label])
        for level in runs[limit].dropna().unique():
            axes.axvline(level, **EXPERT_LINE)
        axes.axhline(runs["expert_return"].mean(), **EXPERT_LINE)

    pages = [
        [partial(panel, env=env, runs=runs, name=name) for name in results.cost_names(env) or [""]]
        for env, runs in results.finished.groupby("env", sort=False)
    ]
    note = (
        "One point per final policy. Left of the upright line is within the limit."
        " Where the demonstrations have no reward, resemblance stands in for return."
    )
    return rendered("return_cost", "Return against cost", note, pages, 2.3)


def axis_range(means: pd.Series) -> tuple[float, float]:
    """It holds 0, 1 and the means, except those so far from the rest that they would squash them."""
    low, high = min(0, means.quantile(0.25)), max(1, means.quantile(0.75))
    near = means[means.between(low - (high - low), high + (high - low))]
    return min([0, *near]) - 0.1, max([1, *near]) * 1.15


def _by_task(results: Results) -> Plot | None:
    runs, labels, looks = with_ratios(results.scored), results.scored_labels, looks_of(results.labels, lines=False)
    if len(results.envs) < 2 or runs[list(RATIOS)].isna().all(axis=None):
        return None
    scaled = (runs["return"] - runs["random_return"]) / (runs["expert_return"] - runs["random_return"])
    runs["return_ratio"] = scaled.where(runs["env"].isin(results.by_score), runs["return_ratio"])
    offsets = (np.arange(len(labels)) - (len(labels) - 1) / 2) * 0.85 / len(labels)
    names = [wrapped(env, 18) for env in results.envs]

    def panel(axes: Axes, key: str) -> None:
        low, high = axis_range(runs.groupby(["env", "label"])[key].mean().dropna())
        axes.set(xlim=(low, high), ylim=(len(names) - 0.5, -0.5), xlabel=wrapped(RATIOS[key].lower(), 30))
        for label, offset in zip(labels, offsets, strict=True):
            own, look = runs[runs["label"] == label], looks[label]
            seeds = [own.loc[own["env"] == env, key] for env in results.envs]
            places = np.arange(len(seeds)) + offset
            axes.plot([values.mean() for values in seeds], places, markersize=4, label=label, **look)
            for place, values in zip(places, seeds, strict=True):
                if bounds := interval(values.to_numpy()):
                    axes.hlines(place, bounds[0], bounds[1], color=look["color"], linewidth=1, alpha=0.7)
                if (mean := values.mean()) < low or mean > high:
                    edge, shift, side = (low, 4, "left") if mean < low else (high, -4, "right")
                    axes.plot(edge, place, markersize=4, markerfacecolor="white", clip_on=False, **look)
                    axes.annotate(
                        f"{mean:.1f}",
                        (edge, place),
                        (shift, 0),
                        textcoords="offset points",
                        ha=side,
                        va="center",
                        fontsize=6,
                    )
        for index in range(1, len(names), 2):
            axes.axhspan(index - 0.5, index + 0.5, color="black", alpha=0.05, linewidth=0)
        axes.axvline(1, **EXPERT_LINE)
        axes.set_yticks(range(len(names)), names)

    note = (
        "Final policies: the mean over seeds and its 95% interval. A cost left of the dashed line is within the limit."
        " A mark with a number is a mean beyond the axis."
    ) + f" On {', '.join(results.by_score)}, 0 is a random policy's return." * bool(results.by_score)
    each = max(0.08 + 0.07 * len(labels), 0.05 + 0.13 * max(name.count("\n") + 1 for name in names))
    return rendered(
        "by_task", "Each task", note, [[partial(panel, key=key)] for key in RATIOS], 0.7 + each * len(names)
    )


def all_plots(results: Results) -> list[Plot]:
    """Those that have data, in the order of `KEYS`."""
    plots = _by_task, interquartile_plot, improvement_plot, profile_plot, price_plot, _return_against_cost, curves_plot
    return [plot for draw in plots if (plot := draw(results))]
