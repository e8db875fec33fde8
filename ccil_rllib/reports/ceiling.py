"""The shipped experts, scored as a run is. Their demonstrations are ten episodes, so they do not score exactly 1."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.migrations.demonstrations import recorded_here
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.problem.experts import shipped_expert, task_demonstrations
from ccil_rllib.reports.results import EXPERTS, SAME_PROBLEM, read_results
from ccil_rllib.reports.rows import read_rows
from ccil_rllib.runs.folder.run_folder import RESULT_COLUMNS
from ccil_rllib.settings.common import Settings
from ccil_rllib.settings.methods import EXPERT
from ccil_rllib.sweeps.folder.results_file import write_csv
from ccil_rllib.tasks.catalog import TASKS
from ccil_rllib.verdict.assessment import assess
from ccil_rllib.verdict.statistics.verdict import Budget
from ccil_rllib.verdict.terms import Terms


@functools.cache
def _from_the_expert(env: str, digest: str) -> bool:
    """The earlier releases' come second, because recording them can take a minute."""
    return (
        env in TASKS
        and bool(digest)
        and any(find(TASKS[env]).digest == digest for find in (task_demonstrations, recorded_here))
    )


def _score(run: Any, expert_return: float) -> dict[str, Any]:
    count, seed = Settings().evaluation_episodes, int(run.seed)
    episodes = run_episodes(shipped_expert(TASKS[run.env]), EnvSource(run.env), count, seed, "evaluation")
    names = {"env": run.env, "method": EXPERT.name, "seed": seed, "demonstrations": run.demonstrations}
    return {**assess(episodes, Terms({"cost": Budget(run.expert_cost)}, expert_return)), **names}


def score_experts(sweep: Path) -> Iterator[str]:
    """Score the shipped expert on each task and seed whose runs learned from it, unless that has been done.

    The scores are kept beside the results. Yields a line for each new one.
    """
    results, path = read_results(sweep), (sweep.parent if sweep.is_file() else sweep) / EXPERTS
    scored = set(results.experts[SAME_PROBLEM].itertuples(index=False))
    problems = results.finished[SAME_PROBLEM].drop_duplicates().itertuples(index=False)
    unscored = [run for run in problems if run not in scored and _from_the_expert(run.env, run.demonstrations)]
    if not (scored or unscored):
        raise UserError("--experts needs a finished run that learned from a shipped expert. Leave it out.")
    rows = read_rows(path, SAME_PROBLEM).astype({"seed": int}).fillna("").to_dict("records") if path.exists() else []
    for run in unscored:
        rows.append(
            _score(run, results.finished.query("demonstrations == @run.demonstrations")["expert_return"].iloc[0])
        )
        write_csv(path, [*RESULT_COLUMNS, "demonstrations"], rows)
        yield f"Scored the {run.env} expert on seed {run.seed:.0f}."
