"""The grid of runs that a sweep file describes."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

from ccil_rllib.envs.tasks.catalog import TASKS, find_task
from ccil_rllib.errors import UserError, unknown
from ccil_rllib.learning.recipes import METHODS, Method, find_method, resolve_settings
from ccil_rllib.sweeps.sweep_file import SETTINGS, Inputs, SweepFile

MAX_RUNS = 20_000


@dataclass(frozen=True)
class Cell:
    """One run of the grid, before its environment and demonstrations are opened."""

    env: str
    method: Method
    seed: int
    overrides: dict[str, Any]
    variant: str
    """Its name under the file's `variants`, and its values from the file's `grid`."""
    inputs: Inputs


def _once(kind: str, values: list[Any]) -> list[Any]:
    seen = set()
    for value in map(str, values):
        if value in seen:
            raise UserError(f"'{kind}' lists {value} twice.")
        seen.add(value)
    return values


def _env_name(name: str) -> str:
    return task.name if (task := find_task(name)) else name


def expand(sweep: SweepFile) -> list[Cell]:
    """Later wins: `settings`, `per_method`, `per_env`, `variants`, `grid`. A method takes only its own settings."""
    envs = _once("envs", list(TASKS) if sweep.envs == ["all"] else [_env_name(env) for env in sweep.envs])
    names = list(METHODS) if sweep.methods == ["all"] else [find_method(name).name for name in sweep.methods]
    methods = [METHODS[name] for name in _once("methods", names)]
    per_method = {find_method(name).name: values for name, values in sweep.per_method.items()}
    own_envs = _once("per_env", [_env_name(name) for name in sweep.per_env])
    per_env = dict(zip(own_envs, sweep.per_env.values(), strict=True))
    for env in per_env:
        if env not in envs and env not in TASKS:
            raise unknown("environment under per_env", env, envs)
    common = [*sweep.settings, *sweep.grid, *(key for values in sweep.variants.values() for key in values)]
    for key in [*common, *(key for values in per_env.values() for key in values if key not in Inputs.model_fields)]:
        if key in Inputs.model_fields:
            raise UserError(f"'{key}' is not a setting: put it at the top of the file, or under 'per_env:'.")
        if key not in SETTINGS:
            raise unknown("setting", key, [*SETTINGS, *Inputs.model_fields])
    for key in common:
        if not any(key in method.keys for method in methods):
            raise UserError(f"None of the sweep's methods has the setting '{key}'.")
    if (
        math.prod(len(axis) or 1 for axis in (envs, methods, sweep.seeds, sweep.variants, *sweep.grid.values()))
        > MAX_RUNS
    ):
        raise UserError(f"The grid has over {MAX_RUNS:,} runs. Split it into several sweeps.")

    cells, seeds = [], _once("seeds", sweep.seeds)
    shared = sweep.model_dump(include=set(SETTINGS), exclude_none=True) | sweep.settings
    for env, method in itertools.product(envs, methods):
        own = per_env.get(env, {})
        overrides = _taken_by(method, shared) | per_method.get(method.name, {}) | _taken_by(method, own)
        inputs = sweep.inputs(env, own)
        for (label, values), seed in itertools.product(_variants(sweep, method, overrides), seeds):
            cells.append(Cell(env, method, seed, values, label, inputs))
    return cells


def _taken_by(method: Method, values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in method.keys}


def _variants(sweep: SweepFile, method: Method, overrides: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Each named variant at each point of the grid: its label, and all its overrides."""
    grid, found = _taken_by(method, dict(sorted(sweep.grid.items()))), []
    named = {name: _taken_by(method, values) for name, values in sweep.variants.items()}
    if not any(named.values()):  # this method would only repeat itself
        named = {"": {}}
    for (name, values), point in itertools.product(named.items(), itertools.product(*grid.values())):
        settings = resolve_settings(method, sweep.recipe, overrides | values | dict(zip(grid, point, strict=True)))
        chosen = {key: settings.model_dump(mode="json")[key] for key in grid}
        parts = [name, *(f"{key}={value}".replace(" ", "") for key, value in chosen.items())]
        found.append((",".join(filter(None, parts)), overrides | values | chosen))
    _once("grid", [label for label, _ in found])
    return found
