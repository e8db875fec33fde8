"""A sweep's list of runs, and its runs in MLflow, as earlier releases left them."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ccil_rllib.envs.secrets import hidden
from ccil_rllib.migrations.recipes import behaviour_of
from ccil_rllib.migrations.runs import upgraded_description


def upgraded_ledger(stored: dict[str, Any], runs: Any, failure_file: str) -> dict[str, Any]:
    """Return the content of sweep.json in today's form. `runs` is the `Folder` of the runs beside it.

    Version 1 kept each failure's cause only here, and version 2 also in the run's folder, as today.
    """
    for name, cause in stored.pop("failures", {}).items():
        if stored["version"] == 1:
            with contextlib.suppress(OSError):  # a report may read a folder that it cannot write
                (runs / name).write(failure_file, f"{cause}\n".encode())
    for name, run in stored.get("runs", {}).items() if stored["version"] < 3 else ():
        source = run.setdefault("source", {})
        source["env_args"] = hidden(source.get("env_args", {}))
        stored["runs"][name] = upgraded_description(run)
    return stored


def recipe_version(description: Mapping[str, Any]) -> str:
    """Return it for a run whose summary does not give it."""
    version = behaviour_of(description)
    return "+".join(filter(None, [None if description.get("baseline") else version, description.get("code")]))


def keeps_clone(description: Mapping[str, Any]) -> bool | None:
    """Say whether the run may return the clone. None for a method or a recipe that has no such choice.

    A run that began under an earlier recipe, which had no such setting, may return what it kept then.
    """
    settings = description["settings"]
    if description["recipe"] != "fast" or settings.keys().isdisjoint(["keep_clone", "baseline_updates"]):
        return None
    return settings.get("keep_clone", True) or description["began_with"] < 5


def default_metric(stored_search: Mapping[str, Any]) -> str | None:
    """Return the default that a search began with, if that was another. Its runs do not have today's metric."""
    return "penalized_resemblance" if stored_search["version"] == 1 else stored_search["default_metric"]


def owns_unmarked_runs(end_times: list[int | None], since: float) -> bool:
    """Runs in MLflow had no mark of their folder. They are this folder's, unless its files came after the last ended.

    `end_times` are in milliseconds, and `since` is in seconds.
    """
    return any(end is None or 1000 * since <= end for end in end_times)


def is_of_curve(clock: float | None, curve: list[dict[str, float]]) -> bool:
    """Runs in MLflow had no digest of their curve, so they are known by the training time at their last point."""
    return clock is None or any(row["train_seconds"] == clock for row in curve)


def is_a_report(folder: Path) -> bool:
    """A report used to keep no list of its files, so it is known by its page."""
    page = folder / "index.html"
    return page.is_file() and b"r_rec is 100 R/R_E" in page.read_bytes()
