"""The figure of return and each cost during training."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from ccil_rllib.reports.plot_style import EXPERT_LINE, Plot, band, looks_of, wrapped
from ccil_rllib.reports.results import Results
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.sweeps.folder.sweep_folder import RUNS

_CURVE_POINTS = 30


def _binned(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each run's mean figures within equal spans of steps, indexed by label, steps and run."""
    rows = pd.DataFrame(
        row | {"label": run.label, "run": run.Index}
        for run in runs.itertuples()
        for row in run_folder.validated(run_folder.read_curve(run.folder / RUNS / run.run))
        if "cost" in row
    )
    if rows.empty:
        return rows
    width = rows["env_steps"].max() / min(rows["run"].value_counts().max(), _CURVE_POINTS)
    rows["env_steps"] = np.ceil(rows["env_steps"] / width - 1e-9) * width
    return rows.groupby(["label", "env_steps", "run"], sort=False).mean()


def curves_plot(results: Results) -> Plot:
    looks, pages = looks_of(results.labels), []

    def panel(axes: Axes, env: str, values: pd.Series, levels: pd.Series) -> None:
        for label, own in values.dropna().groupby("label", sort=False):
            mean, spread = own.groupby("env_steps").mean(), own.groupby("env_steps").std().fillna(0)
            band(axes, mean.index, mean, (mean - spread, mean + spread), label, looks[label])
        for level in levels.dropna().round(9).unique():
            axes.axhline(level, **EXPERT_LINE)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        what = str(values.name).replace("cost_rate", "cost rate").replace("cost/", "cost ", 1)
        axes.set(title=wrapped(env, 38), xlabel="environment steps", ylabel=wrapped(what, 24))

    for env, runs in results.runs.groupby("env", sort=False):
        curves = _binned(runs)
        if len(curves):
            costs = [name for name in curves if name.startswith("cost/")] or ["cost"]
            levels = {"return": runs["expert_return"].agg(["mean"])}
            levels |= {name: curves.get(name.replace("cost", "limit", 1), pd.Series()) for name in costs}
            if len(costs) == 1:
                levels["cost_rate"] = runs["expert_cost_rate"].agg(["mean"])
            pages.append(
                [partial(panel, env=env, values=curves[n], levels=at) for n, at in levels.items() if n in curves]
            )
    note = (
        "Validations where a run has them, and else its training episodes: the mean over seeds, with a band of one"
        " standard deviation. The cost rate is all training cost so far over all steps so far."
        " BC takes no steps, so it has no curve."
    )
    return Plot("curves", "During training", note, pages, 1.9)
