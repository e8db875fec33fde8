"""The tables that compare methods over all tasks."""

import numpy as np

from ccil_rllib.reports.formats import Table
from ccil_rllib.reports.results import Results
from ccil_rllib.reports.statistics import interquartile_mean, probability_of_improvement


def comparable_scores(results: Results) -> tuple[list[str], dict[str, list[np.ndarray]]]:
    """The merit by method, on the tasks where every method with any result has it in all its finished runs."""
    groups = {key: runs["merit"].to_numpy() for key, runs in results.scored.groupby(["env", "label"])}
    defined = {key: values for key, values in groups.items() if not np.isnan(values).any()}
    labels = [label for label in results.labels if any(key[1] == label for key in defined)]
    envs = [env for env in results.envs if labels and all((env, label) in defined for label in labels)]
    complete = [label for label in results.scored_labels if envs and all((env, label) in defined for env in envs)]
    return envs, {label: [defined[env, label] for env in envs] for label in complete}


def aggregate_tables(results: Results) -> list[Table]:
    envs, scores = comparable_scores(results)
    name = results.merit_name
    scope = f"Over the {len(envs)} of {len(results.envs)} tasks on which every method here has its {name}."
    scope += results.merit_note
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
    header = ["Method", "Runs", f"Mean {name}", "Interquartile mean", "95% interval", "Capped mean", "Within the limit"]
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
    pair_note = f"The chance that a run of the row's method has a higher {name} than one of the column's. {scope}"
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
