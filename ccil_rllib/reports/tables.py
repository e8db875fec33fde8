"""The report's tables, as text cells that any format can print."""

import numpy as np
import pandas as pd

from ccil_rllib.reports.aggregates import aggregate_tables
from ccil_rllib.reports.formats import Table
from ccil_rllib.reports.results import RATIOS, Results, paper_results, with_ratios
from ccil_rllib.tasks.catalog import TASKS
from ccil_rllib.verdict.statistics.intervals import interval
from ccil_rllib.verdict.statistics.verdict import WITHIN
from ccil_rllib.verdict.validation import CLONE

_DIGITS = {"r_pen": 2, "r_rec": 1, "cost_violation": 1, "return": 1, "cost": 1}
_PAPER_NOTE = (
    " The paper used other experts, simulator versions and step budgets. Its r_pen is recomputed here"
    " by its own formula, from which its printed values differ."
)


def _spread(values: pd.Series, digits: int) -> str:
    """A mean over some of the seeds would mislead, so one undefined value makes the cell undefined."""
    if values.isna().any():
        return "undefined"
    return f"{values.mean():.{digits}f}" + (f" ± {values.std():.{digits}f}" if len(values) > 1 else "")


def _seeds(runs: pd.DataFrame) -> str:
    counts = runs["status"].value_counts()
    gaps = ", ".join(f"{counts[status]} {status}" for status in ("failed", "missing") if status in counts)
    return f"{counts.get('finished', 0)}" + (f" ({gaps})" if gaps else "")


def _decimals(costs: pd.DataFrame, figures: int) -> int:
    """Enough to show so many figures of the largest, whatever the units."""
    size = np.nan_to_num(costs.astype(float).abs().max().max()) or 1
    return int(np.clip(figures - 1 - np.floor(np.log10(size)), 1, 9))


def _count(answers: pd.Series, yes: str) -> str:
    """Among the runs that have an answer."""
    given = answers[answers != ""]
    return f"{(given == yes).sum()} of {len(given)}" if len(given) else ""


def clones_kept(runs: pd.DataFrame) -> str:
    return _count(runs["policy_origin"], CLONE)


def _metric(runs: pd.DataFrame, name: str) -> str:
    if runs.empty or runs[name].isna().any():
        return ""
    bounds = interval(runs[name].to_numpy()) or runs[[f"{name}_low", f"{name}_high"]].iloc[0].dropna().tolist()
    digits = _decimals(runs[[name]], 3)
    return f"{runs[name].mean():.{digits}f}" + (
        f" ({bounds[0]:.{digits}f} to {bounds[1]:.{digits}f})" if bounds else ""
    )


def grouped_runs(results: Results) -> list[tuple[str, str, pd.DataFrame]]:
    groups = dict(list(results.runs.groupby(["env", "label"])))
    labels = results.labels
    return [(env, label, groups[env, label]) for env in results.envs for label in labels if (env, label) in groups]


def main_table(results: Results) -> Table:
    paper, rows = paper_results(), []
    resemblance, certified = results.runs["resemblance"].notna().any(), (results.runs["certified"] != "").any()
    scored, metrics, cloned = bool(results.by_score), results.metrics, (results.runs["policy_origin"] == CLONE).any()
    for env, label, runs in grouped_runs(results):
        done, key = runs[runs["status"] == "finished"], (env, runs["method"].iloc[0])
        fine = _decimals(done[["cost", "expert_cost"]], 2)
        decimals = _DIGITS | {"cost": fine, "cost_violation": fine}
        ours = [_spread(done[name], digits) if len(done) else "missing" for name, digits in decimals.items()]
        theirs = ["", "", ""]
        if key in paper.index:
            cell = paper.loc[key]
            theirs = [
                f"{cell['r_pen_by_formula']:.2f}",
                f"{cell['r_rec']:.1f}",
                f"{cell['cost_violation']:.1f}",
            ]
        limit = f"{done['expert_cost'].mean():.{fine}f}" if done["expert_cost"].notna().any() else ""
        if results.cost_names(env):  # the worst cost differs from run to run, and so do its units
            ours[2] = ours[4] = limit = "several"
        more = [_spread(done["resemblance"], 2) if done["resemblance"].notna().any() else ""] * int(resemblance)
        more += [_count(done["certified"], "true")] * int(certified) + [clones_kept(done)] * int(cloned)
        more += [_metric(done, name) for name in metrics]
        ours[1:1] = [_spread(done["score"], 2) if len(done) else "missing"] * scored
        rows.append([env, label, _seeds(runs), *ours, limit, *more, *theirs])
    header = ["Task", "Method", "Seeds", "r_pen", *["score"] * scored, "r_rec", "Violation", "Return", "Cost", "Limit"]
    header += ["Resemblance"] * int(resemblance) + ["Certified"] * int(certified) + ["Clone kept"] * int(cloned)
    header += [name.removeprefix("metric_") for name in metrics]
    note = f"Mean ± standard deviation over seeds.{results.merit_note}"
    if metrics:
        note += " A metric has its 95% interval: over the seeds, or over the episodes where there is one seed."
    if resemblance:
        note += " Resemblance, from 0 to 1, is how like the demonstrations a policy's episodes are. It uses no reward."
    if cloned:
        note += " A run that kept the clone returned BC's policy, since no trained one was shown to be better."
    if any(row[-1] for row in rows):
        header += ["Paper r_pen", "Paper r_rec", "Paper violation"]
        note += _PAPER_NOTE
    if ratios := sorted(results.runs["updates_per_step"].dropna().unique()):
        note += f" IQ-Learn made {' or '.join(f'{ratio:g}' for ratio in ratios)} updates per environment step."
    return Table("results", "Results", note, header, [row[: len(header)] for row in rows])


def cost_table(results: Results) -> Table:
    rows = []
    for env, label, runs in grouped_runs(results):
        done = runs[runs["status"] == "finished"]
        for name in results.cost_names(env) if len(done) else ():
            costs, limits = done[f"cost/{name}"], done[f"limit/{name}"]
            digits = _decimals(pd.concat([costs, limits], axis=1), 3)
            limit = f"{limits.mean():.{digits}f}" if limits.notna().any() else ""
            rows.append([env, label, name, _spread(costs, digits), limit, _count(done[f"verdict/{name}"], WITHIN)])
    note = "Mean ± standard deviation over seeds, and the runs whose verdict on that cost is within the limit."
    return Table("costs", "Each cost", note, ["Task", "Method", "Cost", "Mean", "Limit", "Shown within"], rows)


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
        values, about = (runs["merit"], note + results.merit_note) if key == "r_pen" else (runs[key], note)
        rows = [
            [env, *(_estimate(values[(runs["env"] == env) & (runs["label"] == label)]) for label in labels)]
            for env in results.envs
        ]
        tables.append(Table(key, title, about, ["Task", *labels], rows if len(rows) > 1 else []))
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
    runs = results.runs[results.runs["env"].isin([env for env in TASKS if not results.cost_names(env)])]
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


def tuning_table(results: Results) -> Table:
    done, rows = results.tuning[results.tuning["status"] == "finished"], []
    shown = [name for name in ("r_pen", "score", "penalized_resemblance", "cost") if done[name].notna().any()]
    for (env, label), runs in done.groupby(["env", "label"], sort=False):
        seeds = ", ".join(f"{seed:.0f}" for seed in sorted(runs["seed"]))
        rows.append([env, label, seeds, *(_spread(runs[name], 3) for name in shown)])
    note = (
        "These runs chose settings, so the best of them looks better than it is. They are in no other table or figure."
        " The figures to report come from the search's best.yaml, which has fresh seeds."
    )
    return Table("tuning", "Tuning runs", note, ["Task", "Suggestion", "Tuning seeds", *shown], rows)


def failure_table(results: Results) -> Table:
    failed = pd.concat([results.runs, results.tuning]).query("status == 'failed'")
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
        cost_table(results),
        *aggregate_tables(results),
        cost_type_table(results),
        tuning_table(results),
        failure_table(results),
    ]
    return [table for table in tables if table.rows]
