"""The grid of runs that a sweep file describes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ccil_rllib.errors import UserError, prefixed, unknown
from ccil_rllib.settings.common import OF_THE_PROBLEM
from ccil_rllib.settings.methods import CONTROLLER, METHODS, Method
from ccil_rllib.settings.recipes import find_method, resolve_settings
from ccil_rllib.sweeps.sweep_file import SETTINGS, Inputs, SweepFile
from ccil_rllib.tasks.catalog import TASKS, find_task

MAX_RUNS = 20_000
_OF_A_BASELINE = OF_THE_PROBLEM - {"memory", "certify", "certify_form"}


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
    baseline: str | None = None
    """Its name among the inputs' baselines, if it only plays that controller."""


def _once(kind: str, values: list[Any]) -> list[Any]:
    seen = set()
    for value in map(str, values):
        if value in seen:
            raise UserError(f"'{kind}' lists {value} twice.")
        seen.add(value)
    return values


def _env_name(name: str) -> str:
    return task.name if (task := find_task(name)) else name


def per_method_settings(sweep: SweepFile, methods: Sequence[Method], base: Path | None) -> dict[str, dict[str, Any]]:
    """By each method's own name. One of a user's may also be called by its class."""
    titles = [method.title for method in methods]
    named = {method.title: method for method in methods if titles.count(method.title) == 1}
    named |= {method.name: method for method in methods}
    return {(named.get(name) or find_method(name, base)).name: values for name, values in sweep.per_method.items()}


def expand(sweep: SweepFile, base: Path | None = None) -> list[Cell]:
    """Later wins: `settings`, `per_method`, `per_env`, `variants`, `grid`. A method takes only its own settings."""
    envs = _once("envs", list(TASKS) if sweep.envs == ["all"] else [_env_name(env) for env in sweep.envs])
    methods = [
        found for name in sweep.methods for found in (METHODS.values() if name == "all" else [find_method(name, base)])
    ]
    _once("methods", [method.name for method in methods])
    per_method = per_method_settings(sweep, methods, base)
    own_envs = _once("per_env", [_env_name(name) for name in sweep.per_env])
    per_env = dict(zip(own_envs, sweep.per_env.values(), strict=True))
    for env in per_env:
        if env not in envs and env not in TASKS:
            raise unknown("environment under per_env", env, envs)
    _check_keys(sweep, methods)
    axes = envs, methods, sweep.seeds, sweep.variants, *sweep.grid.values()
    if math.prod(len(axis) or 1 for axis in axes) * (sweep.search.samples if sweep.search else 1) > MAX_RUNS:
        raise UserError(f"The grid has over {MAX_RUNS:,} runs. Split it into several sweeps.")

    cells, seeds = [], _once("seeds", sweep.seeds)
    shared = sweep.model_dump(include=set(SETTINGS), exclude_none=True) | sweep.settings
    for env in envs:
        own = per_env.get(env, {})
        inputs = sweep.inputs(env, own)
        if taken := [name for name in inputs.baselines if name.lower() in (m.name.lower() for m in methods)]:
            raise UserError(f"A baseline and a method are both called {taken[0]}. Rename the baseline.")
        for method, baseline in [*((m, None) for m in methods), *((CONTROLLER, name) for name in inputs.baselines)]:
            overrides = _taken_by(method, shared) | per_method.get(method.name, {}) | _taken_by(method, own)
            _check_space(sweep, method, overrides, own)
            for (label, values), seed in itertools.product(_variants(sweep, method, overrides), seeds):
                cells.append(Cell(env, method, seed, values, label, inputs, baseline))
    return cells


def _check_keys(sweep: SweepFile, methods: list[Method]) -> None:
    offered = {key for method in methods for key in method.keys}
    common = [*sweep.settings, *sweep.grid, *(key for values in sweep.variants.values() for key in values)]
    common += sweep.search.space if sweep.search else []
    for key in [*common, *(key for own in sweep.per_env.values() for key in own if key not in Inputs.model_fields)]:
        if key in Inputs.model_fields:
            raise UserError(f"'{key}' is not a setting: put it at the top of the file, or under 'per_env:'.")
        if key not in offered and key not in SETTINGS:
            raise unknown("setting", key, [*SETTINGS, *offered, *Inputs.model_fields])
    for key in common:
        if key not in offered:
            raise UserError(f"None of the sweep's methods has the setting '{key}'.")


def _check_space(sweep: SweepFile, method: Method, overrides: dict[str, Any], of_env: dict[str, Any]) -> None:
    """So that no suggestion is refused in the middle of a search."""
    for key in _taken_by(method, sweep.search.space) if sweep.search else ():
        assert sweep.search
        with prefixed("search"):
            if key in of_env:
                raise UserError(f"'{key}' is also under 'per_env:', which would override it.")
            for value in sweep.search.extremes(key):
                resolve_settings(method, sweep.recipe, overrides | {key: value})


def _taken_by(method: Method, values: dict[str, Any]) -> dict[str, Any]:
    keys = _OF_A_BASELINE if method is CONTROLLER else method.keys
    return {key: value for key, value in values.items() if key in keys}


def _variants(sweep: SweepFile, method: Method, overrides: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Each named variant at each point of the grid: its label, and all its overrides."""
    grid, found = _taken_by(method, dict(sorted(sweep.grid.items()))), []
    named = {name: _taken_by(method, values) for name, values in sweep.variants.items()}
    if not any(named.values()):  # this method would only repeat itself
        named = {"": {}}
    for (name, values), point in itertools.product(named.items(), itertools.product(*grid.values())):
        given = dict(zip(grid, point, strict=True))
        settings = given | resolve_settings(method, sweep.recipe, overrides | values | given).model_dump(mode="json")
        chosen = {key: settings[key] for key in grid}
        parts = [name, *(f"{key}={value}".replace(" ", "") for key, value in chosen.items())]
        found.append((",".join(filter(None, parts)), overrides | values | chosen))
    _once("grid", [label for label, _ in found])
    return found
