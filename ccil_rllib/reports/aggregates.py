"""The tables that compare methods over all tasks."""

import numpy as np
import pandas as pd

from ccil_rllib.reports.formats import Table
from ccil_rllib.reports.results import Results
from ccil_rllib.reports.statistics import Scores, interquartile_mean, probability_of_improvement


def comparable_scores(results: Results) -> tuple[list[str], dict[str, Scores]]:
    """Return the tasks on which every method with any merit has it in all its finished runs, and each one's merits."""
    groups = results.scored.groupby(["env", "label"])["merit"]
    defined = {key: merits.to_numpy() for key, merits in groups if not merits.hasnans}
    labels = {label for _, label in defined if label in results.labels}
    envs = [env for env in results.envs if labels and all((env, label) in defined for label in labels)]
    complete = [label for label in results.scored_labels if envs and all((env, label) in defined for env in envs)]
    return envs, {label: [defined[env, label] for env in envs] for label in complete}


def aggregate_tables(results: Results) -> list[Table]:
    envs, scores = comparable_scores(results)
    name, rows, pairs = results.merit_name, [], []
    for label, own in scores.items():
        estimate, bounds = interquartile_mean(own)
        runs: pd.DataFrame = results.scored.query("env in @envs and label == @label")
        rows.append(
            {
                "Method": label,
                "Runs": str(len(runs)),
                f"Mean {name}": f"{np.mean([seeds.mean() for seeds in own]):.2f}",
                "Interquartile mean": f"{estimate:.2f}",
                "95% interval": "{:.2f} to {:.2f}".format(*bounds) if bounds else "needs two seeds",
                "Capped mean": f"{np.mean([seeds.clip(max=1).mean() for seeds in own]):.2f}",
                "Within the limit": str(runs["cost_violation"].eq(0).sum()),
            }
        )
        chances = {other: f"{probability_of_improvement(own, theirs):.2f}" for other, theirs in scores.items()}
        pairs.append({"Method": label} | chances | {label: ""})
    scope = f"Over the {len(envs)} of {len(results.envs)} tasks on which every method here has its {name}."
    scope += results.merit_note
    note = (
        f"{scope} The interval is a bootstrap over seeds within each task; with few seeds it is too narrow."
        " The capped mean counts no run above 1, so beating the expert on one task cannot hide a loss on another."
    )
    pair_note = f"The chance that a run of the row's method has a higher {name} than one of the column's. {scope}"
    return [
        Table("aggregate", "Over all tasks", note, rows),
        Table("improvement", "Probability of improvement", pair_note, pairs if len(pairs) > 1 else []),
    ]
