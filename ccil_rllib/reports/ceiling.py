"""The shipped experts, scored as a run is. Their demonstrations are ten episodes, so they do not score exactly 1."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.migrations.demonstrations import recorded_here
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.problem.experts import shipped_expert, task_demonstrations
from ccil_rllib.reports.results import EXPERTS, SAME_PROBLEM, read_results
from ccil_rllib.reports.rows import read_rows
from ccil_rllib.runs.folder.run_folder import RESULT_COLUMNS
from ccil_rllib.settings.methods import EXPERT
from ccil_rllib.sweeps.folder.results_file import write_csv
from ccil_rllib.tasks.catalog import TASKS
from ccil_rllib.verdict.assessment import assess
from ccil_rllib.verdict.statistics.verdict import Budget
from ccil_rllib.verdict.terms import Terms

_EPISODES = 50


@functools.cache
def _from_the_expert(env: str, digest: str) -> bool:
    """The earlier releases' come second, because recording them can take a minute."""
    return (
        env in TASKS
        and bool(digest)
        and any(find(TASKS[env]).digest == digest for find in (task_demonstrations, recorded_here))
    )


def _score(run: Any) -> dict[str, Any]:
    seed = int(run.seed)
    episodes = run_episodes(shipped_expert(TASKS[run.env]), EnvSource(run.env), _EPISODES, seed, "evaluation")
    names = {"env": run.env, "method": EXPERT.name, "seed": seed, "demonstrations": run.demonstrations}
    return {**assess(episodes, Terms({"cost": Budget(run.expert_cost)}, run.expert_return)), **names}


def score_experts(sweep: Path) -> Iterator[str]:
    """Score the shipped expert on each task and seed whose runs learned from it, unless that has been done.

    The scores are kept beside the results. Yields a line for each new one.
    """
    results, path = read_results(sweep), (sweep.parent if sweep.is_file() else sweep) / EXPERTS
    every = pd.concat([results.experts, results.finished], ignore_index=True).drop_duplicates(SAME_PROBLEM)
    unscored = [r for r in every.itertuples() if r.method != EXPERT.name and _from_the_expert(r.env, r.demonstrations)]
    if results.experts.empty and not unscored:
        raise UserError("--experts needs a finished run that learned from a shipped expert. Leave it out.")
    rows = []
    if path.exists():
        rows = read_rows(path, SAME_PROBLEM).astype({"seed": int}).astype(object).fillna("").to_dict("records")
    for run in unscored:
        rows.append(_score(run))
        write_csv(path, [*RESULT_COLUMNS, "demonstrations"], rows)
        yield f"Scored the {run.env} expert on seed {run.seed:.0f}."
