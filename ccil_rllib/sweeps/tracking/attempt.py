"""What MLflow should hold for one run of a sweep, and whether a run that it holds is of the same attempt.

An attempt is known by its content: the digest of its curve so far, and that of its result. Both hold its timings, so
a run that is made again is another attempt, even with the same seed.
"""

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ccil_rllib.runs.folder import run_folder
from ccil_rllib.sweeps.folder.sweep_folder import RUNS, further_columns
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.sweeps.tracking.store import Point, Remote

CURVE_TAG, RESULT_TAG, ERROR_TAG = "attempt", "result", "error"
CLOCK = "train/train_seconds"
"""Every row of a curve has it."""
_LONGEST_PARAM, _LONGEST_TAG = 500, 4000


def _key(name: str) -> str:
    """Costs have their users' names. MLflow takes only some characters, in what must be a plain relative path."""
    return "/".join(part if part.strip(".") else "_" for part in re.sub(r"[^\w/. -]", "_", name[:200]).split("/"))


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _params(description: dict[str, Any]) -> dict[str, str]:
    values = {key: description[key] for key in ("env", "method", "seed", "recipe", "demonstrations")}
    values |= {"env_args": arguments} if (arguments := description["source"].get("env_args")) else {}
    return {key: str(value)[:_LONGEST_PARAM] for key, value in (values | description["settings"]).items()}


@dataclass(frozen=True)
class Attempt:
    folder: Path
    status: str
    params: dict[str, str]
    tags: dict[str, str]
    curve: list[dict[str, float]]
    final: dict[str, float]
    """Empty without a result."""

    @classmethod
    def read(cls, state: SweepState, name: str) -> "Attempt | None":
        if (status := state.status(name)) is None:
            return None
        result, asked, folder = state.results.get(name), state.ledger.runs[name], state.out / RUNS / name
        params, curve, final = _params(result.description if result else asked), run_folder.read_curve(folder), {}
        tags = {key: str(asked[key]) for key in ("env", "method", "seed", "recipe", "variant")} | {"run": name}
        tags |= {"purpose": asked.get("purpose", "")}
        tags |= {CURVE_TAG: f"{len(curve)}:{_digest(curve)}"}
        tags |= {ERROR_TAG: state.ledger.failures.get(name, "")[:_LONGEST_TAG]}
        if result:
            values = {key: value for key, value in result.summary.items() if key != "version"}
            values |= further_columns(result.summary)
            final = {_key(key): float(value) for key, value in values.items() if isinstance(value, int | float)}
            tags |= {_key(key): value for key, value in values.items() if key.startswith("verdict") and value}
            tags |= {"policy_origin": values.get("policy_origin", "")}
            tags[RESULT_TAG] = _digest({key: value for key, value in result.summary.items() if key != "recipe_version"})
            params["recipe_version"] = tags["recipe_version"] = str(values["recipe_version"])
        return cls(folder, "FINISHED" if result else status, params, tags, curve, final)

    def _has_its_result(self, remote: Remote) -> bool:
        """Or none yet. Earlier releases set no digest, so their runs are known by their figures."""
        figures = {key: value for key, value in remote.metrics.items() if not key.startswith("train/")}
        if not self.final:
            return remote.status != "FINISHED" and RESULT_TAG not in remote.tags
        same = all(figures.get(key, value) == value for key, value in self.final.items())
        return same and remote.tags.get(RESULT_TAG, self.tags[RESULT_TAG]) == self.tags[RESULT_TAG]

    def _has_its_curve(self, remote: Remote) -> bool:
        """Or a first part of it."""
        if CURVE_TAG in remote.tags:
            rows, _, digest = remote.tags[CURVE_TAG].partition(":")
            return rows.isdecimal() and digest == _digest(self.curve[: int(rows)])
        return CLOCK not in remote.metrics or any(row["train_seconds"] == remote.metrics[CLOCK] for row in self.curve)

    def began(self, remote: Remote) -> bool:
        """It can be completed into this attempt. MLflow lets no parameter change, and takes no point back."""
        same = all(remote.params.get(key, value) == value for key, value in self.params.items())
        return same and self._has_its_result(remote) and self._has_its_curve(remote)

    def is_shown_by(self, remote: Remote) -> bool:
        """It needs nothing more to stand for this attempt."""
        if self.final:
            return remote.status == "FINISHED" and self._has_its_result(remote)
        return remote.status == self.status != "RUNNING" and self.began(remote) and self.curve_is_in(remote)

    def curve_is_in(self, remote: Remote) -> bool:
        return not self.curve or remote.metrics.get(CLOCK) == self.curve[-1]["train_seconds"]

    def curve_points(self, start_time: int, after_step: int) -> list[Point]:
        """Times follow from the run alone, so MLflow recognises a point that arrives twice."""
        keys = {name: _key(f"train/{name}") for name in {name for row in self.curve for name in row}}
        return [
            (keys[name], value, time, step)
            for row in self.curve
            for step, time in [(run_folder.curve_step(row), start_time + int(1000 * row["train_seconds"]))]
            if step > after_step
            for name, value in row.items()
        ]

    def final_points(self, start_time: int) -> list[Point]:
        time, step = start_time + int(1000 * self.final["train_seconds"]), int(self.final["env_steps"])
        return [(key, value, time, step) for key, value in self.final.items()]

    @property
    def files(self) -> list[Path]:
        return [path for file in run_folder.FINAL_FILES if (path := self.folder / file).exists()]
