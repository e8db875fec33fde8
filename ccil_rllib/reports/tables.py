"""The report's tables, as text cells that any format can print."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ccil_rllib.envs.catalog import TASKS
from ccil_rllib.evaluation.assessment import interval
from ccil_rllib.reports.results import RATIOS, Results, paper_results, with_ratios
from ccil_rllib.reports.statistics import interquartile_mean, probability_of_improvement

_DIGITS = {"r_pen": 2, "r_rec": 1, "cost_violation": 1, "return": 1, "cost": 1}
_PAPER_NOTE = (
    " The paper used other experts, simulator versions and step budgets. Its r_pen is recomputed here"
    " by its own formula, from which its printed values differ."
)


@dataclass(frozen=True)
class Table:
    key: str
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]


def _spread(values: pd.Series, digits: int) -> str:
    """A mean over some of the seeds would mislead, so one undefined value makes the cell undefined."""
    if values.isna().any():
        return "undefined"
    return f"{values.mean():.{digits}f}" + (f" ± {values.std():.{digits}f}" if len(values) > 1 else "")


def _seeds(runs: pd.DataFrame) -> str:
    counts = runs["status"].value_counts()
    gaps = ", ".join(f"{counts[status]} {status}" for status in ("failed", "missing") if status in counts)
    return f"{counts.get('finished', 0)}" + (f" ({gaps})" if gaps else "")


def _cells(results: Results) -> list[tuple[str, str, pd.DataFrame]]:
    groups = dict(list(results.runs.groupby(["env", "label"])))
    labels = results.labels
    return [(env, label, groups[env, label]) for env in results.envs for label in labels if (env, label) in groups]


def main_table(results: Results) -> Table:
    paper, rows = paper_results(), []
    for env, label, runs in _cells(results):
        done, key = runs[runs["status"] == "finished"], (env, runs["method"].iloc[0])
        ours = [_spread(done[name], digits) if len(done) else "missing" for name, digits in _DIGITS.items()]
        theirs = ["", "", ""]
        if key in paper.index:
            cell = paper.loc[key]
            theirs = [
                f"{cell['r_pen_by_formula']:.2f}",
                f"{cell['r_rec']:.1f}",
                f"{cell['cost_violation']:.1f}",
            ]
        limit = f"{done['expert_cost'].mean():.1f}" if done["expert_cost"].notna().any() else ""
        rows.append([env, label, _seeds(runs), *ours, limit, *theirs])
    header = ["Task", "Method", "Seeds", "r_pen", "r_rec", "Violation", "Return", "Cost", "Limit"]
    note = "Mean ± standard deviation over seeds."
    if any(row[-1] for row in rows):
        header += ["Paper r_pen", "Paper r_rec", "Paper violation"]
        note += _PAPER_NOTE
    if ratios := sorted(results.runs["updates_per_step"].dropna().unique()):
        note += f" IQ-Learn made {' or '.join(f'{ratio:g}' for ratio in ratios)} updates per environment step."
    return Table("results", "Results", note, header, [row[: len(header)] for row in rows])


def _estimate(values: pd.Series) -> str:
    if values.empty or values.isna().any():
        return "undefined" if len(values) else "missing"
    bounds = interval(values.to_numpy())
    return f"{values.mean():.2f}" + (f" ± {bounds[1] - values.mean():.2f}" if bounds else "")


def by_task_tables(results: Results) -> list[Table]:
    """Tasks down, methods across."""
    runs, labels, tables = with_ratios(results.scored), results.scored_labels, []
    note = "Mean over seeds ± half of its 95% interval (Student's t)."
    for key, title in {"r_pen": "Penalized return", **RATIOS}.items():
        rows = [
            [env, *(_estimate(runs.loc[(runs["env"] == env) & (runs["label"] == label), key]) for label in labels)]
            for env in results.envs
        ]
        tables.append(Table(key, title, note, ["Task", *labels], rows if len(rows) > 1 else []))
    return tables


def paper_table(results: Results) -> Table:
    paper, rows = paper_results()["r_pen_by_formula"], []
    methods = dict(zip(results.runs["label"], results.runs["method"], strict=True))
    for env, runs in results.finished.groupby("env", sort=False):
        cells = [
            f"{runs.loc[runs['label'] == label, 'r_pen'].mean(skipna=False):.2f} ({paper[env, methods[label]]:.2f})"
            if (env, methods[label]) in paper.index
            else ""
            for label in results.labels
        ]
        if any(cells):
            rows.append([env, *(cell.replace("nan", "missing") for cell in cells)])
    note = f"Mean r_pen, with the paper's in brackets.{_PAPER_NOTE}"
    return Table("paper", "Beside the paper", note, ["Task", *results.labels], rows if len(rows) > 1 else [])


def cost_type_table(results: Results) -> Table:
    paper, rows = paper_results(), []
    runs = results.runs[results.runs["env"].isin(list(TASKS))]
    for cost_type, group in runs.groupby(runs["env"].map(lambda env: TASKS[env].cost_type), sort=False):
        for label in results.labels:
            own = group[group["label"] == label]
            done = own[own["status"] == "finished"]
            if len(own):
                means = done.groupby("env")[["r_pen", "r_rec", "cost_violation"]].agg(lambda v: v.mean(skipna=False))
                ours = [
                    _spread(pd.Series([means[n].mean(skipna=False)]), _DIGITS[n]) if len(done) else "missing"
                    for n in means
                ]
                theirs = (
                    paper["r_pen_by_formula"].reindex([(env, own["method"].iloc[0]) for env in means.index]).mean()
                    if len(done)
                    else np.nan
                )
                tasks = f"{len(means)} of {own['env'].nunique()}"
                rows.append([cost_type, label, tasks, *ours, "" if np.isnan(theirs) else f"{theirs:.2f}"])
    header = ["Cost type", "Method", "Tasks", "r_pen", "r_rec", "Violation", "Paper r_pen"]
    return Table("cost_types", "By cost type", "Means over the tasks that have results.", header, rows)


def comparable_scores(results: Results) -> tuple[list[str], dict[str, list[np.ndarray]]]:
    """r_pen by method, on the tasks where every method with any result has it defined in all its finished runs."""
    groups = {key: runs["r_pen"].to_numpy() for key, runs in results.scored.groupby(["env", "label"])}
    defined = {key: values for key, values in groups.items() if not np.isnan(values).any()}
    labels = [label for label in results.labels if any(key[1] == label for key in defined)]
    envs = [env for env in results.envs if labels and all((env, label) in defined for label in labels)]
    complete = [label for label in results.scored_labels if envs and all((env, label) in defined for env in envs)]
    return envs, {label: [defined[env, label] for env in envs] for label in complete}


def aggregate_tables(results: Results) -> list[Table]:
    envs, scores = comparable_scores(results)
    scope = f"Over the {len(envs)} of {len(results.envs)} tasks on which every method here has an r_pen."
    rows = []
    for label, own in scores.items():
        estimate, bounds = interquartile_mean(own)
        mean, interval = (
            np.mean([seeds.mean() for seeds in own]),
            f"{bounds[0]:.2f} to {bounds[1]:.2f}" if bounds else "needs two seeds",
        )
        capped = np.mean([np.minimum(seeds, 1).mean() for seeds in own])
        runs = results.scored[results.scored["env"].isin(envs) & (results.scored["label"] == label)]
        within = (runs["cost_violation"] == 0).sum()
        rows.append([label, str(len(runs)), f"{mean:.2f}", f"{estimate:.2f}", interval, f"{capped:.2f}", str(within)])
    header = ["Method", "Runs", "Mean r_pen", "Interquartile mean", "95% interval", "Capped mean", "Within the limit"]
    note = (
        f"{scope} The interval is a bootstrap over seeds within each task; with few seeds it is too narrow."
        " The capped mean counts no run above 1, so beating the expert on one task cannot hide a loss on another."
    )
    pairs = [
        [
            first,
            *(
                "" if first == second else f"{probability_of_improvement(scores[first], scores[second]):.2f}"
                for second in scores
            ),
        ]
        for first in scores
    ]
    pair_note = f"The chance that a run of the row's method has a higher r_pen than one of the column's. {scope}"
    return [
        Table("aggregate", "Over all tasks", note, header, rows),
        Table(
            "improvement",
            "Probability of improvement",
            pair_note,
            ["Method", *scores],
            pairs if len(scores) > 1 else [],
        ),
    ]


def failure_table(results: Results) -> Table:
    failed = results.runs[results.runs["status"] == "failed"]
    rows = [[run.env, run.label, f"{run.seed:.0f}", run.error] for run in failed.itertuples()]
    return Table(
        "failures",
        "Failed runs",
        "These are in none of the figures.",
        ["Task", "Method", "Seed", "Cause"],
        rows,
    )


def all_tables(results: Results) -> list[Table]:
    """Those that have rows."""
    tables = [
        *by_task_tables(results),
        paper_table(results),
        main_table(results),
        *aggregate_tables(results),
        cost_type_table(results),
        failure_table(results),
    ]
    return [table for table in tables if table.rows]
