"""Several sweeps as one set of results. Runs that would share a cell or a task's row must be alike."""

import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.reports.results import SAME_PROBLEM, Results, read_results, results_of
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.simulator import stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.folder.sweep_folder import RUNS, read_description

_OF_A_TASK = "env_args", "cost_signal", "further_costs"
_CELL = ["env", "method", "variant"]


def read_joined(paths: Sequence[Path]) -> Results:
    """A run that two of them have is counted once."""
    paths = list({path.resolve(): path for path in paths}.values())
    each = [read_results(path) for path in paths]
    if len(each) == 1:
        return each[0]
    for (first, ours), (second, theirs) in itertools.combinations(zip(paths, each, strict=True), 2):
        for difference in _differences(ours.finished, theirs.finished):
            raise UserError(
                f"{first} and {second} cannot be joined: {difference}. Report them apart. To compare two settings, "
                "give each sweep a name for its own under 'variants:'."
            )
    rows = pd.concat([rows for results in each for rows in (results.runs, results.tuning)], ignore_index=True)
    best_first = rows.sort_values("status", key=lambda status: status != "finished", kind="stable")
    again = best_first.duplicated([*_CELL, "purpose", "recipe", "recipe_version", "seed"]).sort_index()
    experts = pd.concat([results.experts for results in each]).drop_duplicates(SAME_PROBLEM)
    joined = results_of(" + ".join(results.name for results in each), rows[~again], each[0].folder)
    notes = [f"{again.sum()} runs are in more than one of the sweeps, and count once."] * bool(again.any())
    return replace(joined, experts=experts, notes=[*joined.notes, *notes])


def _stored(runs: pd.DataFrame) -> tuple[dict[str, Any] | None, Fingerprint | None]:
    """The first run's description and fingerprint. A results file alone has neither."""
    run = runs.iloc[0]
    folder = Folder.at(Path(run["folder"])) / RUNS / run["run"]
    return (read_description(folder), stored_fingerprint(folder)) if run["run"] else (None, None)


def _shared(
    ours: pd.DataFrame, theirs: pd.DataFrame, keys: list[str]
) -> Iterator[tuple[tuple, pd.DataFrame, pd.DataFrame]]:
    groups = dict(list(theirs.groupby(keys)))
    return ((key, runs, groups[key]) for key, runs in ours.groupby(keys) if key in groups)


def _limits(runs: pd.DataFrame) -> str:
    columns = [name for name in runs if name.startswith("limit/") and runs[name].notna().any()] or ["expert_cost"]
    return ", ".join(f"{x:.6g}" for name in sorted(columns) for x in sorted(runs[name].dropna().unique())) or "none"


def _differences(ours: pd.DataFrame, theirs: pd.DataFrame) -> Iterator[str]:
    for (env,), a, b in _shared(ours, theirs, ["env"]):
        (asked, simulator), (other_asked, other_simulator) = _stored(a), _stored(b)
        for key in _OF_A_TASK if asked and other_asked else ():
            if (here := (asked or {}).get(key) or None) != (there := (other_asked or {}).get(key) or None):
                yield f"{env} has the {key} {json.dumps(here)} in one, and {json.dumps(there)} in the other"
        if simulator and other_simulator and (changes := simulator.differences(other_simulator)):
            yield f"their simulators of {env} differ: {'; '.join(changes)}"
        logs = [set(runs["demonstrations"]) - {""} for runs in (a, b)]
        if all(logs) and not logs[0] & logs[1]:
            yield f"they learned {env} from different demonstrations"
    for (env, _), a, b in _shared(ours, theirs, ["env", "variant"]):
        if (here := _limits(a)) != (there := _limits(b)):
            yield f"the limit on {env} is {here} in one, and {there} in the other"
    for (env, method, _), a, b in _shared(ours, theirs, _CELL):
        here, there = (" and ".join(sorted(set(runs["recipe"]))) or "unknown" for runs in (a, b))
        if here != there:
            yield f"{method} on {env} has the recipe {here} in one, and {there} in the other"
    for (env, method, *_), a, b in _shared(ours, theirs, [*_CELL, "recipe_version"]):
        if (asked := _stored(a)[0]) and (other_asked := _stored(b)[0]):
            for old, new in itertools.permutations([asked | {"seed": 0}, other_asked | {"seed": 0}]):
                for change in run_folder.differences(_comparable(old), new):
                    yield f"{method} on {env} has other settings ({change})"


def _comparable(description: dict[str, Any]) -> dict[str, Any]:
    """As it was asked for: where a run stopped by itself is no difference."""
    return {key: value for key, value in description.items() if key != "ended_at"}
