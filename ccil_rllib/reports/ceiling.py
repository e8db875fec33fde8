"""The shipped experts, scored as a run is. Their demonstrations are ten episodes, so they do not score exactly 1."""

import functools
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.files import write_text
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.problem.experts import recorded_here, shipped_expert, task_demonstrations
from ccil_rllib.reports.results import EXPERTS, SAME_PROBLEM, Results, read_rows
from ccil_rllib.runs.folder.run_folder import RESULT_COLUMNS
from ccil_rllib.settings.common import Settings
from ccil_rllib.settings.recipes import EXPERT
from ccil_rllib.tasks.catalog import TASKS
from ccil_rllib.verdict.assessment import assess
from ccil_rllib.verdict.statistics.verdict import Budget
from ccil_rllib.verdict.terms import Terms


@functools.cache
def _from_the_expert(env: str, digest: str) -> bool:
    """The earlier releases' come second, because recording them can take a minute."""
    return any(find(TASKS[env]).digest == digest for find in (task_demonstrations, recorded_here))


def _unscored(results: Results) -> pd.DataFrame:
    """One row for each task and seed whose runs learned from the shipped expert, and that has no score yet."""
    runs = results.finished[results.finished["env"].isin(list(TASKS)) & (results.finished["demonstrations"] != "")]
    runs = runs[~runs.set_index(SAME_PROBLEM).index.isin(results.experts.set_index(SAME_PROBLEM).index)]
    own = [_from_the_expert(env, digest) for env, digest in zip(runs["env"], runs["demonstrations"], strict=True)]
    return runs.loc[own].drop_duplicates(SAME_PROBLEM, keep="last")


def _score(run: Any) -> dict[str, Any]:
    count, seed = Settings().evaluation_episodes, int(run.seed)
    episodes = run_episodes(shipped_expert(TASKS[run.env]), EnvSource(run.env), count, seed, "evaluation")
    names = {"env": run.env, "method": EXPERT.name, "seed": seed, "demonstrations": run.demonstrations}
    return {**assess(episodes, Terms({"cost": Budget(run.expert_cost)}, run.expert_return)), **names}


def score_experts(results: Results) -> Iterator[str]:
    """Add what is missing to the file of experts' scores, and yield a line for each."""
    path, runs = results.folder / EXPERTS, _unscored(results)
    if runs.empty and results.experts.empty:
        raise UserError("--experts needs a finished run that learned from a shipped expert. Leave it out.")
    rows = read_rows(path).astype({"seed": int}).to_dict("records") if path.exists() else []
    for run in runs.sort_values(["env", "seed"]).itertuples():
        rows.append(_score(run))
        table = pd.DataFrame(rows).reindex(columns=[*RESULT_COLUMNS, "demonstrations"])
        write_text(path, table.to_csv(index=False, lineterminator="\n"))
        yield f"Scored the {run.env} expert on seed {run.seed:.0f}."
