"""The columns of results.csv, and writing it."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ccil_rllib.files import write_text
from ccil_rllib.migrations.sweeps import keeps_clone, recipe_version
from ccil_rllib.runs.folder.run_folder import RESULT_COLUMNS
from ccil_rllib.text import spreadsheet_text

RESULTS = "results.csv"
COLUMNS = [
    *RESULT_COLUMNS, "status", "variant", "updates_per_step", "expert_cost_rate", "demonstrations", "run", "error",
    "verdict", "certified", "test_seconds", "recipe_version", "score", "random_return", "penalized_resemblance",
    "demonstrated_cost", "purpose", "policy_origin", "keep_clone", "passed", "failures", "job", "penalized_job",
]  # fmt: skip
TEXT_COLUMNS = {
    "env", "method", "recipe", "status", "variant", "demonstrations", "run", "error", "verdict", "certified",
    "recipe_version", "purpose", "policy_origin", "keep_clone", "passed", "failures",
}  # fmt: skip
TUNING = "tuning"
"""The purpose of a search's runs, which are kept apart from those that are reported."""
PER_COST = {"cost": "cost", "limit": "limit", "verdict": "verdict", "demonstrated": "demonstrated_cost"}
"""With several costs, each has the columns KIND/NAME, which hold these keys of its summary."""


def identity(description: dict[str, Any], listed: dict[str, Any]) -> dict[str, Any]:
    """Return the columns that tell a run from others, from its own description and its entry in the sweep's list."""
    keeps = keeps_clone(description)
    columns = {key: listed.get(key, "") for key in ("env", "method", "seed", "recipe", "variant", "purpose")}
    columns["keep_clone"] = "" if keeps is None else str(keeps).lower()
    return columns | {"recipe_version": recipe_version(description)}


def flattened(summary: dict[str, Any]) -> dict[str, Any]:
    """Return a summary's further columns: those of each of several costs, and each metric with its interval."""
    costs = summary.get("costs", {})
    columns: dict[str, Any] = {"failures": " ".join(summary.get("failures") or ())}
    if len(costs) > 1:
        columns |= {f"{kind}/{name}": costs[name].get(key) for name in costs for kind, key in PER_COST.items()}
    for name, value in summary.items():
        if name.startswith("metric_") and f"{name}_interval" in summary:
            low, high = summary[f"{name}_interval"] or (None, None)
            columns |= {name: value, f"{name}_low": low, f"{name}_high": high}
            columns[f"expert_{name}"] = summary.get(f"expert_{name}")
    return columns


def write_csv(path: Path, columns: Iterable[str], rows: list[dict[str, Any]]) -> None:
    """Write those columns of the rows, so that a spreadsheet runs no text as a formula."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(columns)), extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: spreadsheet_text(value) for key, value in row.items()} for row in rows)
    write_text(path, text.getvalue())
