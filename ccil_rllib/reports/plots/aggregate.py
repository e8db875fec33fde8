"""The figures that compare methods over all tasks, after Agarwal et al. (2021)."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from ccil_rllib.reports.aggregates import comparable_scores
from ccil_rllib.reports.plot_style import Plot, band, looks_of, wrapped
from ccil_rllib.reports.plots.final import axis_range
from ccil_rllib.reports.results import Results
from ccil_rllib.reports.statistics import Estimate, improvement, interquartile_mean, performance_profile

_LEVELS, _MOST_PAIRS = 121, 28


def _bars(key: str, title: str, note: str, bars: list[tuple[str, Estimate, dict]], **axis: object) -> Plot:
    """Return a figure with one interval for each of `bars`, which are a name, an estimate and a method's look."""
    names = [wrapped(name, 24) for name, _, _ in bars]

    def panel(axes: Axes) -> None:
        for row, (_, (estimate, bounds), look) in enumerate(bars):
            axes.hlines(row, *(bounds or [estimate] * 2), color=look["color"], linewidth=6, alpha=0.5)
            axes.plot(estimate, row, "|", color="black", markersize=8)
        axes.set_yticks(range(len(bars)), names)
        axes.set(ylim=(len(bars) - 0.5, -0.5), **axis)
        axes.grid(axis="x", alpha=0.3)

    lines = max((name.count("\n") + 1 for name in names), default=1)
    return Plot(key, title, note, [[panel]] * bool(bars), 0.55 + len(bars) * (0.07 + 0.12 * lines))


def aggregate_plots(results: Results) -> list[Plot]:
    scores, looks, merit = comparable_scores(results)[1], looks_of(results.labels), results.merit_name
    means = {label: interquartile_mean(own) for label, own in scores.items()}
    # Each pair comes once, with the method of the higher interquartile mean first. Of many, only the best one's do.
    pairs = list(itertools.combinations(sorted(means, key=lambda label: -means[label][0]), 2))
    pairs = pairs if len(pairs) <= _MOST_PAIRS else pairs[: len(means) - 1]

    def profiles(axes: Axes) -> None:
        levels = np.linspace(*axis_range(results.scored["merit"].dropna()), _LEVELS)
        for label, own in scores.items():
            band(axes, levels, *performance_profile(own, levels), label, looks[label])
        axes.set(xlabel=f"{merit}, τ", ylabel="share of runs above τ", ylim=(-0.02, 1.02))

    return [
        _bars(
            "aggregate",
            "Interquartile means",
            "Bars are 95% stratified bootstrap intervals.",
            [(label, estimate, looks[label]) for label, estimate in means.items()],
            xlabel=f"interquartile mean of {merit}",
        ),
        _bars(
            "improvement",
            "Probability of improvement",
            f"The chance that a run of the first method has a higher {merit} than one of the second, on a random task,"
            " with its 95% stratified bootstrap interval. A bar that crosses 0.5 shows no difference.",
            [(f"{x} > {y}", improvement(scores[x], scores[y]), looks[x]) for x, y in pairs],
            xlabel="probability of improvement",
            xlim=(-0.02, 1.02),
            xticks=(0, 0.5, 1),
        ),
        Plot(
            "profiles",
            "Performance profiles",
            "Every task counts alike. A curve that lies above another is the better method. Bands are 95% intervals.",
            [[profiles]] * bool(scores),
        ),
    ]
