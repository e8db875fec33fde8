"""The report's figures."""

from ccil_rllib.reports.plot_style import Plot
from ccil_rllib.reports.plots.aggregate import aggregate_plots
from ccil_rllib.reports.plots.curves import curves_plot
from ccil_rllib.reports.plots.final import by_task_plot, return_cost_plot
from ccil_rllib.reports.plots.swept import price_plot, setting_plots
from ccil_rllib.reports.results import Results


def all_plots(results: Results) -> list[Plot]:
    """Return every figure, also those that have no pages for these results. None is drawn yet."""
    return [
        by_task_plot(results),
        *aggregate_plots(results),
        price_plot(results),
        *setting_plots(results),
        return_cost_plot(results),
        curves_plot(results),
    ]
