"""The files of one run, and how to read them."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ccil_rllib.errors import UserError

VERSION = 1
DESCRIPTION = "run.json"
"""What was asked for: environment, method, seed, every setting and the demonstrations' hash."""
CHECKPOINT = "checkpoint.npz"
CURVE = "curve.csv"
"""One row per iteration, up to the checkpoint."""
SUMMARY = "summary.json"
"""Written last: a run that has it is finished."""

RESULT_COLUMNS = [
    "env", "method", "seed", "recipe", "env_steps", "train_seconds", "return", "cost", "expert_return",
    "expert_cost", "r_pen", "r_rec", "cost_violation", "cost_rate",
]  # fmt: skip


def parse_versioned(data: bytes, name: object, version: int = VERSION) -> dict[str, Any]:
    """A JSON file of ours. `name` is what error messages call it."""
    try:
        content = json.loads(data)
        found = int(content["version"])
    except (ValueError, KeyError, TypeError):
        raise UserError(f"{name} was not written by ccil-rllib, or it is damaged.") from None
    if found > version:
        raise UserError(f"{name} has format version {found}. Upgrade ccil-rllib to read it.")
    return content


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Between two descriptions of a run. A setting that one of them lacks is not a difference."""
    found = []
    for key, old in stored.items():
        new = wanted.get(key, old)
        if isinstance(old, dict) and isinstance(new, dict):
            found += differences(old, new)
        elif old != new and key not in ("version", "workers", "source", "package_version"):
            found.append(f"{key} was {old}, and is now {new}")
    return found


def read_curve(folder: Path) -> list[dict[str, float]]:
    """Empty before the first checkpoint. A row lacks the figures that its iteration did not have."""
    if not (folder / CURVE).exists():
        return []
    rows = csv.DictReader((folder / CURVE).read_text().splitlines())
    return [{name: float(value) for name, value in row.items() if value} for row in rows]


def curve_step(row: dict[str, float]) -> int:
    """Curves run against environment steps. BC takes none, so its updates stand in."""
    return int(row["env_steps"] or row["updates"])


def read_finished(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """A run's description and summary."""
    if (folder / "sweep.json").exists():
        raise UserError(f"{folder} is a sweep. Give one of the folders in {folder / 'runs'}.")
    for name in (DESCRIPTION, SUMMARY):
        if not (folder / name).is_file():
            raise UserError(f"{folder} is not a finished run's folder: it has no {name}.")
    description, summary = (parse_versioned((folder / n).read_bytes(), folder / n) for n in (DESCRIPTION, SUMMARY))
    return description, summary
