"""Several sweeps as one set of results. Runs that would share a cell or a task's row must be alike."""

import itertools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from ccil_rllib.errors import UserError
from ccil_rllib.reports.results import SAME_PROBLEM, Results, cost_columns, read_results, results_of
from ccil_rllib.reports.rows import SAME_RUN
from ccil_rllib.runs.folder.run_folder import differences, read_description
from ccil_rllib.runs.folder.simulator import stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.folder.sweep_folder import RUNS


def read_joined(paths: Sequence[Path]) -> Results:
    """A run that two of the sweeps have is counted once."""
    sweeps = {path.resolve(): read_results(path) for path in paths}
    for first, second in itertools.combinations(sweeps, 2):
        for difference in _differences(sweeps[first].finished, sweeps[second].finished):
            raise UserError(
                f"{first} and {second} cannot be joined: {difference}. Report them apart. To compare two settings, "
                "give each sweep a name for its own under 'variants:'."
            )
    each = sweeps.values()
    rows = pd.concat([results.every for results in each], ignore_index=True)
    finished_first = rows.sort_values("status", key=lambda status: status != "finished", kind="stable")
    again = finished_first.duplicated(SAME_RUN).sort_index()
    experts = pd.concat([results.experts for results in each]).drop_duplicates(SAME_PROBLEM)
    joined = results_of(" + ".join(results.name for results in each), rows[~again], experts)
    if again.any():
        joined.notes.append(f"{again.sum()} runs are in more than one of the sweeps, and count once.")
    return joined


def _folder(runs: pd.DataFrame) -> Folder:
    """Return the first run's folder. A results file alone has nothing there."""
    return Folder.at(runs["folder"].iloc[0]) / RUNS / runs["run"].iloc[0]


def _limits(runs: pd.DataFrame) -> str:
    columns = sorted(limit for _, limit, _ in cost_columns(runs).values())
    return ", ".join(f"{x:.6g}" for name in columns for x in sorted(runs[name].dropna().unique())) or "none"


def _differences(ours: pd.DataFrame, theirs: pd.DataFrame) -> Iterator[str]:
    """Yield each reason why the two sweeps' runs may not be pooled."""

    def shared(*keys: str) -> Iterator[tuple[tuple, list[pd.DataFrame]]]:
        groups = dict(list(theirs.groupby(list(keys))))
        return ((key, [runs, groups[key]]) for key, runs in ours.groupby(list(keys)) if key in groups)

    for (env,), pair in shared("env"):
        one, other = (read_description(_folder(runs)) for runs in pair)
        for key in ("env_args", "cost_signal", "further_costs"):
            if one and other and one[key] != other[key]:
                yield f"{env} has the {key} {json.dumps(one[key])} in one, and {json.dumps(other[key])} in the other"
        simulator, other_simulator = (stored_fingerprint(_folder(runs)) for runs in pair)
        if simulator and other_simulator and (changes := simulator.differences(other_simulator)):
            yield f"their simulators of {env} differ: {'; '.join(changes)}"
        logs, other_logs = (set(runs["demonstrations"]) - {""} for runs in pair)
        if logs and other_logs and not logs & other_logs:
            yield f"they learned {env} from different demonstrations"
    for (env, _), pair in shared("env", "variant"):
        here, there = map(_limits, pair)
        if here != there:
            yield f"the limit on {env} is {here} in one, and {there} in the other"
    for (env, method, _), pair in shared("env", "method", "variant"):
        here, there = (" and ".join(runs["recipe"].unique()) or "unknown" for runs in pair)
        if here != there:
            yield f"{method} on {env} has the recipe {here} in one, and {there} in the other"
    for (env, method, *_), pair in shared("env", "method", "variant", "recipe_version", "keep_clone"):
        for old, new in itertools.permutations(filter(None, map(read_description, map(_folder, pair))), 2):
            asked = {key: value for key, value in old.items() if key not in ("seed", "ended_at")}
            for change in differences(asked, new):
                yield f"{method} on {env} has other settings ({change})"
