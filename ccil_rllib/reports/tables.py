"""The report's tables, as text cells that any format can print."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ccil_rllib.reports.aggregates import aggregate_tables
from ccil_rllib.reports.formats import Table
from ccil_rllib.reports.results import RATIOS, Results, cost_columns
from ccil_rllib.reports.statistics import mean_and_margin
from ccil_rllib.tasks.catalog import TASKS
from ccil_rllib.verdict.statistics.verdict import WITHIN
from ccil_rllib.verdict.validation import CLONE

PAPER = pd.read_csv(Path(__file__).with_name("paper_results.csv"), index_col=["env", "method"])
"""Table 2 of Shao et al. (2024). `r_pen_by_formula` follows from its other columns."""
_NOTES = {
    "Passed": " A run has passed if its policy keeps each limit, does the job and meets every requirement.",
    "Resemblance": " Resemblance, from 0 to 1, is how like the demonstrations a policy's episodes are."
    " It uses no reward.",
    "Clone kept": " A run that kept the clone returned BC's policy, since no trained one was shown to be better.",
    "Paper r_pen": " The paper used other experts, simulator versions and step budgets. Its r_pen is recomputed here"
    " by its own formula, from which its printed values differ.",
}


def _spread(values: pd.Series, digits: int, margin: float | None = None) -> str:
    """Return the mean ± the margin, by default the standard deviation. One undefined value makes the cell undefined."""
    if values.empty or values.hasnans:
        return "undefined" if len(values) else "missing"
    return f"{values.mean():.{digits}f}" + f" ± {margin or values.std():.{digits}f}" * (len(values) > 1)


def _mean(values: pd.Series, digits: int) -> str:
    """Return the mean of the values that are known, or nothing."""
    return f"{values.mean():.{digits}f}" if values.count() else ""


def _decimals(values: pd.DataFrame, figures: int) -> int:
    """Return enough decimals to show so many figures of the largest value, whatever the units."""
    size = np.nan_to_num(values.abs().max(axis=None)) or 1
    return int(np.clip(figures - 1 - np.floor(np.log10(size)), 1, 9))


def count(answers: pd.Series, yes: str) -> str:
    """Return how many of the runs that have an answer have this one."""
    given = answers[answers != ""]
    return f"{(given == yes).sum()} of {len(given)}" if len(given) else ""


def gaps(runs: pd.DataFrame) -> str:
    """Return how many runs have failed or are missing, or nothing."""
    counts = runs["status"].value_counts()
    return ", ".join(f"{counts[status]} {status}" for status in ("failed", "missing") if status in counts)


def _metric(runs: pd.DataFrame, name: str) -> str:
    """The interval is over the seeds, or over the episodes where there is one seed."""
    if not runs[name].count():
        return ""
    if runs[name].hasnans:
        return "undefined"
    mean, margin = mean_and_margin(runs[name])
    low, high = (mean - margin, mean + margin) if len(runs) > 1 else runs[[f"{name}_low", f"{name}_high"]].iloc[0]
    digits = _decimals(runs[[name]], 3)
    return f"{mean:.{digits}f}" + ("" if np.isnan(low) else f" ({low:.{digits}f} to {high:.{digits}f})")


def _paper(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the paper's rows for these runs' tasks and methods."""
    return PAPER.reindex(pd.MultiIndex.from_frame(runs[["env", "method"]].drop_duplicates()))


def main_table(results: Results) -> Table:
    every, rows = results.runs, []
    metrics = [name for name in every if name.startswith("metric_") and f"{name}_low" in every]
    for (env, label), runs in every.groupby(["env", "label"], sort=False):
        done, paper = runs[runs["status"] == "finished"], _paper(runs)
        digits = _decimals(done[["cost", "expert_cost"]], 2)
        row = {
            "Task": env,
            "Method": label,
            "Seeds": f"{len(done)}" + f" ({gaps(runs)})" * (len(done) < len(runs)),
            "r_pen": _spread(done["r_pen"], 2),
            "score": _spread(done["score"], 2) if results.by_score else "",
            "r_rec": _spread(done["r_rec"], 1),
            "Violation": _spread(done["cost_violation"], digits),
            "Return": _spread(done["return"], 1),
            "Cost": _spread(done["cost"], digits),
            "Limit": _mean(done["expert_cost"], digits),
            "Passed": count(done["passed"], "true"),
            "Resemblance": _spread(done["resemblance"], 2) if done["resemblance"].count() else "",
            "Certified": count(done["certified"], "true"),
            "Clone kept": count(done["policy_origin"], CLONE) if CLONE in set(every["policy_origin"]) else "",
        }
        if len(cost_columns(runs)) > 1:  # the worst cost differs from run to run, and so do its units
            row |= dict.fromkeys(["Violation", "Cost", "Limit"], "several")
        for name in metrics:
            title = name.removeprefix("metric_")
            row[name if title in row else title] = _metric(done, name)
            row[f"Expert's {title}"] = _mean(done[f"expert_{name}"], _decimals(done[[name]], 3))
        row["Paper r_pen"] = _mean(paper["r_pen_by_formula"], 2)
        row["Paper r_rec"] = _mean(paper["r_rec"], 1)
        row["Paper violation"] = _mean(paper["cost_violation"], 1)
        rows.append(row)
    note = f"Mean ± standard deviation over seeds.{results.merit_note}"
    if metrics:
        note += " A metric has its 95% interval: over the seeds, or over the episodes where there is one seed."
    note += "".join(text for title, text in _NOTES.items() if any(row[title] for row in rows))
    for ratio in every["updates_per_step"].dropna().unique():
        note += f" IQ-Learn made {ratio:g} updates per environment step."
    return Table("results", "Results", note, rows)


def cost_table(results: Results) -> Table:
    rows = []
    for (env, label), runs in results.finished.groupby(["env", "label"], sort=False):
        for name, (cost, limit, _) in cost_columns(runs).items():
            if cost != "cost":
                digits = _decimals(runs[[cost, limit]], 3)
                rows.append(
                    {
                        "Task": env,
                        "Method": label,
                        "Cost": name,
                        "Mean": _spread(runs[cost], digits),
                        "Limit": _mean(runs[limit], digits),
                        "Shown within": count(runs[f"verdict/{name}"], WITHIN),
                    }
                )
    note = "Mean ± standard deviation over seeds, and the runs whose verdict on that cost is within the limit."
    return Table("costs", "Each cost", note, rows)


def _estimate(values: pd.Series) -> str:
    return _spread(values, 2, mean_and_margin(values)[1])


def _over_tasks(runs: pd.DataFrame, name: str, digits: int) -> str:
    """Return the mean of the tasks' means."""
    return "undefined" if runs[name].hasnans else _mean(runs.groupby("env")[name].mean(), digits) or "missing"


def _beside_the_paper(runs: pd.DataFrame) -> str:
    theirs = _mean(_paper(runs)["r_pen_by_formula"], 2)
    return theirs and f"{_over_tasks(runs, 'r_pen', 2)} ({theirs})"


def by_task_tables(results: Results) -> Iterator[Table]:
    """Each has the tasks down and the methods across, and needs two tasks."""
    cells = dict(list(results.scored.groupby(["env", "label"])))
    note = "Mean over seeds ± half of its 95% interval (Student's t)."
    paper_note = f"Mean r_pen, with the paper's in brackets.{_NOTES['Paper r_pen']}"
    for key, title, about, cell in (
        ("r_pen", "Penalized return", note + results.merit_note, lambda runs: _estimate(runs["merit"])),
        *((key, title, note, lambda runs, key=key: _estimate(runs[key])) for key, title in RATIOS.items()),
        ("paper", "Beside the paper", paper_note, _beside_the_paper),
    ):  # fmt: skip
        rows = []
        for env in results.envs:
            row = {
                label: cell(cells[env, label]) if (env, label) in cells else "missing"
                for label in results.scored_labels
            }
            if key != "paper" or set(row.values()) - {"", "missing"}:
                rows.append({"Task": env} | row)
        yield Table(key, title, about, rows if len(rows) > 1 else [])


def cost_type_table(results: Results) -> Table:
    runs, rows = results.runs[results.runs["env"].isin(list(TASKS))], []
    for (cost_type, label), own in runs.groupby(
        [runs["env"].map(lambda env: TASKS[env].cost_type), "label"], sort=False
    ):
        if len(cost_columns(own)) > 1:
            continue
        done = own[own["status"] == "finished"]
        rows.append(
            {
                "Cost type": cost_type,
                "Method": label,
                "Tasks": f"{done['env'].nunique()} of {own['env'].nunique()}",
                "r_pen": _over_tasks(done, "r_pen", 2),
                "r_rec": _over_tasks(done, "r_rec", 1),
                "Violation": _over_tasks(done, "cost_violation", 1),
                "Paper r_pen": _mean(_paper(done)["r_pen_by_formula"], 2),
            }
        )
    return Table("cost_types", "By cost type", "Means over the tasks that have results.", rows)


def tuning_table(results: Results) -> Table:
    done, rows = results.tuning.query("status == 'finished'"), []
    shown = [
        name for name in ("penalized_job", "r_pen", "score", "penalized_resemblance", "cost") if done[name].count()
    ]
    for (env, label), runs in done.groupby(["env", "label"], sort=False):
        seeds = ", ".join(f"{seed:.0f}" for seed in sorted(runs["seed"]))
        rows.append({"Task": env, "Suggestion": label, "Tuning seeds": seeds} | {n: _spread(runs[n], 3) for n in shown})
    note = (
        "These runs chose settings, so the best of them looks better than it is. They are in no other table or figure."
        " The figures to report come from the search's best.yaml, which has fresh seeds."
    )
    return Table("tuning", "Tuning runs", note, rows)


def failure_table(results: Results) -> Table:
    failed = results.every.query("status == 'failed'").itertuples()
    rows = [{"Task": run.env, "Method": run.label, "Seed": f"{run.seed:.0f}", "Cause": run.error} for run in failed]
    return Table("failures", "Failed runs", "These are in none of the figures.", rows)


def all_tables(results: Results) -> list[Table]:
    """Return every table, also those that have no rows for these results."""
    return [
        failure_table(results),
        *aggregate_tables(results),
        *by_task_tables(results),
        main_table(results),
        cost_table(results),
        cost_type_table(results),
        tuning_table(results),
    ]
