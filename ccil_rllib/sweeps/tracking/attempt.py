"""What MLflow should hold for one run of a sweep, and whether a run that it holds is of the same attempt.

An attempt is known by its content: the digest of its curve so far, and that of its result. Both hold its timings, so
a run that is made again is another attempt, even with the same seed.
"""

import functools
import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ccil_rllib.migrations.sweeps import is_of_curve
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.sweeps.folder.sweep_folder import RUNS
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.sweeps.tracking.store import Point, Remote

CURVE_TAG, RESULT_TAG, ERROR_TAG = "attempt", "result", "error"
CLOCK = "train/train_seconds"
"""Every row of a curve has it."""
_TEXT_OF_A_RESULT = "verdict", "policy_origin", "failures", "recipe_version"
_LONGEST_PARAM, _LONGEST_TAG = 500, 4000


@functools.cache
def _key(name: str) -> str:
    """Costs have their users' names. MLflow takes only some characters, in what must be a plain relative path."""
    return "/".join(part if part.strip(".") else "_" for part in re.sub(r"[^\w/. -]", "_", name[:200]).split("/"))


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _kind(row: dict[str, Any]) -> str:
    """Return what tells a method's runs apart. MLflow's comparison averages only those of one kind."""
    parts = row["recipe"], f"v{row['recipe_version']}", row["variant"], "or its clone" * (row["keep_clone"] == "true")
    return " ".join(filter(None, parts))


@dataclass(frozen=True)
class Attempt:
    files: list[Path]
    status: str
    params: dict[str, str]
    tags: dict[str, str]
    curve: list[dict[str, float]]
    final: dict[str, float]
    """It is empty without a result."""

    @classmethod
    def read(cls, state: SweepState, name: str) -> "Attempt | None":
        status = state.status(name)
        if status is None:
            return None
        result, row, folder = state.results.get(name), state.row(name), state.out / RUNS / name
        asked, curve = result.description if result else state.ledger.runs[name], run_folder.read_curve(folder)
        params = {key: asked[key] for key in ("env", "env_args", "method", "seed", "recipe", "demonstrations")}
        params |= asked["settings"]
        tags = {key: row[key] for key in ("env", "method", "seed", "recipe", "variant", "purpose", "run")}
        tags |= {"kind": _kind(row), CURVE_TAG: f"{len(curve)}:{_digest(curve)}", ERROR_TAG: state.causes.get(name)}
        final = {}
        if result:
            final = {_key(key): float(value) for key, value in row.items() if isinstance(value, int | float)}
            del final["version"]
            tags |= {_key(key): value for key, value in row.items() if key.startswith(_TEXT_OF_A_RESULT)}
            tags[RESULT_TAG] = _digest({key: value for key, value in result.summary.items() if key != "recipe_version"})
            params["recipe_version"] = row["recipe_version"]
        params = {key: str(value)[:_LONGEST_PARAM] for key, value in params.items()}
        tags = {key: "" if value is None else str(value)[:_LONGEST_TAG] for key, value in tags.items()}
        files = [folder / file for file in run_folder.FINAL_FILES if (folder / file).exists()]
        return cls(files, status, params, tags, curve, final)

    def _has_its_result(self, remote: Remote) -> bool:
        """It is also true of a run that has none yet."""
        if not self.final:
            return remote.status != "FINISHED" and RESULT_TAG not in remote.tags
        same = all(remote.metrics.get(key, value) == value for key, value in self.final.items())
        return same and remote.tags.get(RESULT_TAG, self.tags[RESULT_TAG]) == self.tags[RESULT_TAG]

    def _has_its_curve(self, remote: Remote) -> bool:
        """It is also true of a run that has a first part of it."""
        if CURVE_TAG not in remote.tags:
            return is_of_curve(remote.metrics.get(CLOCK), self.curve)
        rows, _, digest = remote.tags[CURVE_TAG].partition(":")
        return rows.isdecimal() and digest == _digest(self.curve[: int(rows)])

    def began(self, remote: Remote) -> bool:
        """It can be completed into this attempt. MLflow lets no parameter change, and takes no point back."""
        same = all(remote.params.get(key, value) == value for key, value in self.params.items())
        return (same or remote.status == "FINISHED") and self._has_its_result(remote) and self._has_its_curve(remote)

    def is_shown_by(self, remote: Remote) -> bool:
        """It needs nothing more to stand for this attempt."""
        if self.final:
            return remote.status == "FINISHED" and self._has_its_result(remote)
        return remote.status == self.status != "RUNNING" and self.began(remote) and self.curve_is_in(remote)

    def curve_is_in(self, remote: Remote) -> bool:
        return not self.curve or remote.metrics.get(CLOCK) == self.curve[-1]["train_seconds"]

    def curve_points(self, remote: Remote) -> list[Point]:
        """Return those after the last that it has. MLflow recognises any that arrives twice, by its time."""
        clocks, last = [row["train_seconds"] for row in self.curve], remote.metrics.get(CLOCK)
        points: list[Point] = []
        for row in self.curve[clocks.index(last) + 1 if last in clocks else 0 :]:
            time, step = remote.start_time + int(1000 * row["train_seconds"]), run_folder.curve_step(row)
            # The clock goes last, so a row whose clock has arrived is whole.
            points += [
                (_key(f"train/{name}"), row[name], time, step)
                for name in sorted(row, key=lambda name: name == "train_seconds")
            ]
        return points

    def final_points(self, start_time: int) -> list[Point]:
        time, step = start_time + int(1000 * self.final["train_seconds"]), int(self.final["env_steps"])
        return [(key, value, time, step) for key, value in self.final.items()]
