"""A sweep file, and the grid of runs that it describes."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pydantic
from pydantic import BeforeValidator, Field

from ccil_rllib.envs.catalog import TASKS, find_task
from ccil_rllib.errors import UserError, unknown
from ccil_rllib.learning.recipes import METHODS, Method, find_method, resolve_settings
from ccil_rllib.learning.settings import Count, Weight, Whole
from ccil_rllib.sweeps.yaml_file import plain_key, read_yaml

MAX_RUNS = 20_000
_SETTINGS = sorted({key for method in METHODS.values() for key in method.settings_class.model_fields})
_DATA_KEYS = ("demos", "cost")


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    return value if isinstance(value, list) else [value]


def _keyed(value: Any) -> Any:
    return {plain_key(key): item for key, item in value.items()} if isinstance(value, dict) else value


_Names = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
_Values = Annotated[dict[str, Any], BeforeValidator(_keyed)]


class SweepFile(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", coerce_numbers_to_str=True, str_strip_whitespace=True)

    name: Annotated[str, Field(min_length=1, max_length=200)]
    envs: _Names
    methods: _Names
    seeds: Annotated[list[Annotated[Whole, Field(lt=2**31)]], BeforeValidator(_listed), Field(min_length=1)] = [0]
    recipe: str = "fast"
    steps: Count | None = None
    demos: str | None = None
    cost: str | None = None
    cost_limit: Weight | None = None
    settings: _Values = {}
    per_method: dict[str, _Values] = {}
    per_env: dict[str, _Values] = {}
    variants: dict[Annotated[str, Field(min_length=1, max_length=60)], _Values] = {}
    grid: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_keyed)] = {}
    workers: Whole = 0
    max_concurrent: Count | None = None
    checkpoint_seconds: Weight = 10.0


@dataclass(frozen=True)
class Cell:
    """One run of the grid, before its environment and demonstrations are opened."""

    env: str
    method: Method
    seed: int
    overrides: dict[str, Any]
    variant: str
    """Its name under the file's `variants`, and its values from the file's `grid`."""
    demos: str | None
    cost: str | None


def read_sweep_file(path: Path) -> tuple[SweepFile, list[Cell]]:
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise UserError(f"{path} is not a sweep file. It needs lines such as 'envs: [Hopper]' and 'methods: [ccil]'.")
    try:
        sweep = _validate({"name": path.stem, **_keyed(content)})
        return sweep, _expand(sweep, path.parent)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def _validate(content: dict[str, Any]) -> SweepFile:
    for key, value in content.items():
        if key in _SETTINGS and key not in SweepFile.model_fields:
            raise UserError(f"'{key}' is a setting: put it under 'settings:'.")
        if key not in SweepFile.model_fields:
            raise unknown("key", key, SweepFile.model_fields)
        if value is None:
            raise UserError(f"'{key}' has no value. Give it one, or remove the line.")
    try:
        sweep = SweepFile(**content)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        key = ".".join(part for part in first["loc"] if isinstance(part, str))
        if first["type"] == "missing":
            raise UserError(f"'{key}' is missing.") from None
        raise UserError(f"'{key}' cannot be {first['input']!r}: {first['msg']}.") from None
    sweep.recipe = sweep.recipe.lower()
    return sweep


def _once(kind: str, values: list[Any]) -> list[Any]:
    seen = set()
    for value in map(str, values):
        if value in seen:
            raise UserError(f"'{kind}' lists {value} twice.")
        seen.add(value)
    return values


def _env_name(name: str) -> str:
    return task.name if (task := find_task(name)) else name


def _expand(sweep: SweepFile, base: Path) -> list[Cell]:
    """Later wins: `settings`, `per_method`, `per_env`, `variants`, `grid`. A method takes only its own settings."""
    envs = _once("envs", list(TASKS) if sweep.envs == ["all"] else [_env_name(env) for env in sweep.envs])
    names = list(METHODS) if sweep.methods == ["all"] else [find_method(name).name for name in sweep.methods]
    methods = [METHODS[name] for name in _once("methods", names)]
    per_method = {find_method(name).name: values for name, values in sweep.per_method.items()}
    per_env = {_env_name(name): values for name, values in sweep.per_env.items()}
    for env, values in per_env.items():
        if env not in envs and env not in TASKS:
            raise unknown("environment under per_env", env, envs)
        if wrong := [key for key in _DATA_KEYS if not isinstance(values.get(key, ""), str)]:
            raise UserError(f"'per_env.{env}.{wrong[0]}' must be text.")
    common = [*sweep.settings, *sweep.grid, *(key for values in sweep.variants.values() for key in values)]
    for key in [*common, *(k for v in per_env.values() for k in v if k not in _DATA_KEYS)]:
        if key not in _SETTINGS:
            raise unknown("setting", key, [*_SETTINGS, *_DATA_KEYS])
    for key in common:
        if not any(key in method.settings_class.model_fields for method in methods):
            raise UserError(f"None of the sweep's methods has the setting '{key}'.")
    if (
        math.prod(len(axis) or 1 for axis in (envs, methods, sweep.seeds, sweep.variants, *sweep.grid.values()))
        > MAX_RUNS
    ):
        raise UserError(f"The grid has over {MAX_RUNS:,} runs. Split it into several sweeps.")

    cells, seeds = [], _once("seeds", sweep.seeds)
    shared = sweep.model_dump(include={"steps", "cost_limit"}, exclude_none=True) | sweep.settings
    for env, method in itertools.product(envs, methods):
        own = per_env.get(env, {})
        overrides = _taken_by(method, shared) | per_method.get(method.name, {}) | _taken_by(method, own)
        demos = own.get("demos", sweep.demos)
        if demos and (base / demos).exists():
            demos = str(base / demos)
        for (label, values), seed in itertools.product(_variants(sweep, method, overrides), seeds):
            cells.append(Cell(env, method, seed, values, label, demos, own.get("cost", sweep.cost)))
    return cells


def _taken_by(method: Method, values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in method.settings_class.model_fields}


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
