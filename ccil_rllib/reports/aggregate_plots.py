"""The figures that compare methods over all tasks, after Agarwal et al. (2021)."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from ccil_rllib.reports.aggregates import comparable_scores
from ccil_rllib.reports.plot_style import Plot, looks_of, rendered, wrapped
from ccil_rllib.reports.results import Results
from ccil_rllib.reports.statistics import Estimate, improvement, interquartile_mean, performance_profile

_LEVELS, _MOST_PAIRS = 121, 28


def _intervals(axes: Axes, estimates: dict[str, Estimate], colours: list[str]) -> None:
    for row, ((estimate, bounds), colour) in enumerate(zip(estimates.values(), colours, strict=True)):
        axes.plot(bounds or [estimate] * 2, [row, row], color=colour, linewidth=6, alpha=0.5, solid_capstyle="butt")
        axes.plot(estimate, row, "|", color="black", markersize=8)
    axes.set_yticks(range(len(estimates)), list(estimates))
    axes.set_ylim(len(estimates) - 0.5, -0.5)
    axes.grid(axis="x", alpha=0.3)


def _height(names: list[str]) -> float:
    return 0.55 + len(names) * (0.07 + 0.12 * max((name.count("\n") + 1 for name in names), default=1))


def interquartile_plot(results: Results) -> Plot | None:
    scores, looks = comparable_scores(results)[1], looks_of(results.labels)
    estimates = {wrapped(label, 22): interquartile_mean(own) for label, own in scores.items()}

    def panel(axes: Axes) -> None:
        _intervals(axes, estimates, [looks[label]["color"] for label in scores])
        axes.set_xlabel(f"interquartile mean of {results.merit_name}")

    note = "Bars are the 95% intervals of the table above."
    return rendered("aggregate", "Interquartile means", note, [[panel]] * bool(scores), _height(list(estimates)))


def improvement_plot(results: Results) -> Plot | None:
    """Each pair once, with the method of the higher interquartile mean first."""
    scores, looks = comparable_scores(results)[1], looks_of(results.labels)
    ranked = sorted(scores, key=lambda label: -interquartile_mean(scores[label])[0])
    pairs = list(itertools.combinations(ranked, 2))
    pairs = pairs if len(pairs) <= _MOST_PAIRS else pairs[: len(ranked) - 1]
    estimates = {wrapped(f"{x} > {y}", 24): improvement(scores[x], scores[y]) for x, y in pairs}

    def panel(axes: Axes) -> None:
        _intervals(axes, estimates, [looks[first]["color"] for first, _ in pairs])
        axes.axvline(0.5, color="black", linewidth=0.8)
        axes.set(xlim=(-0.02, 1.02), xlabel="probability of improvement")

    note = (
        f"The chance that a run of the first method has a higher {results.merit_name} than one of the second, on a "
        "random task, with its 95% stratified bootstrap interval. A bar that crosses 0.5 shows no difference."
    )
    return rendered(
        "improvement", "Probability of improvement", note, [[panel]] * bool(pairs), _height(list(estimates))
    )


def profile_plot(results: Results) -> Plot | None:
    scores, looks = comparable_scores(results)[1], looks_of(results.labels)
    if not scores:
        return None
    every = np.concatenate([seeds for own in scores.values() for seeds in own])
    low, high = (
        max(every.min(), min(np.quantile(every, 0.25), 0) - 0.5),
        min(every.max(), max(np.quantile(every, 0.75), 1) + 0.5),
    )
    margin = 0.05 * (high - low) or 0.05
    levels = np.linspace(low - margin, high + margin, _LEVELS)

    def panel(axes: Axes) -> None:
        for place, (label, own) in enumerate(scores.items()):
            shares, band = performance_profile(own, levels)
            axes.plot(levels, shares, label=label, linewidth=1.2, markevery=(3 * place % 20, 20), **looks[label])
            if band is not None:
                axes.fill_between(levels, *band, color=looks[label]["color"], alpha=0.12, linewidth=0)
        axes.set(xlabel=f"{results.merit_name}, τ", ylabel="share of runs above τ", ylim=(-0.02, 1.02))

    note = "Every task counts alike. A curve that lies above another is the better method. Bands are 95% intervals."
    return rendered("profiles", "Performance profiles", note, [[panel]], 2.3)
