"""The figures of the final policies on each task."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ccil_rllib.reports.plot_style import EXPERT_LINE, Plot, looks_of, wrapped
from ccil_rllib.reports.results import RATIOS, Results, cost_columns
from ccil_rllib.reports.statistics import mean_and_margin


def return_or_resemblance(runs: pd.DataFrame) -> str:
    """Return the column to draw. Where the demonstrations have no reward, resemblance stands in for return."""
    return "resemblance" if runs["resemblance"].count() and not runs["expert_return"].count() else "return"


def return_cost_plot(results: Results) -> Plot:
    marks = looks_of(results.labels, lines=False)

    def panel(axes: Axes, env: str, runs: pd.DataFrame, name: str) -> None:
        merit, (cost, limit, _) = return_or_resemblance(runs), cost_columns(runs)[name]
        for label, own in runs.groupby("label", sort=False):
            axes.plot(own[cost], own[merit], label=label, alpha=0.85, **marks[label])
        for level in runs[limit].dropna().unique():
            axes.axvline(level, **EXPERT_LINE)
        axes.axhline(runs["expert_return"].mean(), **EXPERT_LINE)
        axes.set(title=wrapped(env, 38), xlabel=name, ylabel=merit)
        axes.locator_params("x", nbins=4)

    pages = [
        [partial(panel, env=env, runs=runs, name=name) for name in cost_columns(runs)]
        for env, runs in results.finished.groupby("env", sort=False)
    ]
    note = (
        "One point per final policy. Left of the upright line is within the limit."
        " Where the demonstrations have no reward, resemblance stands in for return."
    )
    return Plot("return_cost", "Return against cost", note, pages)


def axis_range(means: pd.Series) -> tuple[float, float]:
    """The range holds 0, 1 and the means, except those so far from the rest that they would squash them."""
    low, high = min(0, means.quantile(0.25)), max(1, means.quantile(0.75))
    near = means[means.between(low - (high - low), high + (high - low))]
    return min([0, *near]) - 0.1, max([1, *near]) * 1.15


def by_task_plot(results: Results) -> Plot:
    runs, labels, looks = results.scored, results.scored_labels, looks_of(results.labels, lines=False)
    scaled = (runs["return"] - runs["random_return"]) / (runs["expert_return"] - runs["random_return"])
    runs = runs.assign(return_ratio=scaled.where(runs["env"].isin(results.by_score), runs["return_ratio"]))
    names = [wrapped(env, 18) for env in results.envs]

    def panel(axes: Axes, key: str) -> None:
        cells = runs.groupby(["label", "env"], sort=False)[key]
        low, high = axis_range(cells.mean().dropna())
        for (label, env), values in cells:
            mean, margin = mean_and_margin(values)
            place = results.envs.index(env) + 0.85 * ((labels.index(label) + 0.5) / len(labels) - 0.5)
            axes.plot([mean - margin, mean + margin], [place] * 2, color=looks[label]["color"], linewidth=1, alpha=0.7)
            shown = np.clip(mean, low, high)
            axes.plot(shown, place, markersize=4, label=label, clip_on=False, **looks[label])
            if mean < low or mean > high:
                axes.text(shown, place, f"  {mean:.1f}  ", ha="left" if mean < low else "right", va="center", size=6)
        for index in range(1, len(names), 2):
            axes.axhspan(index - 0.5, index + 0.5, color="black", alpha=0.05, linewidth=0)
        axes.axvline(1, **EXPERT_LINE)
        axes.set_yticks(range(len(names)), names)
        axes.set(xlim=(low, high), ylim=(len(names) - 0.5, -0.5), xlabel=wrapped(RATIOS[key].lower(), 30))

    note = (
        "Final policies: the mean over seeds and its 95% interval. A cost left of the dashed line is within the limit."
        " A mark with a number is a mean beyond the axis."
    ) + f" On {', '.join(results.by_score)}, 0 is a random policy's return." * bool(results.by_score)
    pages = [[partial(panel, key=key)] for key in RATIOS if len(names) > 1 and runs[key].count()]
    lines = max((name.count("\n") + 1 for name in names), default=1)
    return Plot(
        "by_task", "Each task", note, pages, 0.7 + len(names) * max(0.08 + 0.07 * len(labels), 0.05 + 0.13 * lines)
    )
