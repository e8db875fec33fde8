"""The grid of runs that a sweep file describes."""

import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError, prefixed, unknown
from ccil_rllib.files import slug
from ccil_rllib.settings.common import OF_THE_PROBLEM
from ccil_rllib.settings.methods import CONTROLLER, METHODS, Method
from ccil_rllib.settings.recipes import find_method, resolve_settings
from ccil_rllib.sweeps.search_space import Values
from ccil_rllib.sweeps.sweep_file import SETTINGS, Inputs, SweepFile
from ccil_rllib.tasks.catalog import TASKS, find_task

MAX_RUNS = 20_000
_OF_A_BASELINE = OF_THE_PROBLEM - {"memory", "certify", "certify_form"}


@dataclass(frozen=True)
class Cell:
    """One run of the grid, before its environment and demonstrations are opened."""

    source: EnvSource
    inputs: Inputs
    method: Method
    seed: int
    overrides: Values
    variant: str
    """It holds the run's name under the file's `variants`, and its values from the file's `grid`."""
    baseline: str | None
    """A run that only plays a controller has that one's name among the baselines."""

    @property
    def name(self) -> str:
        """The name of the run's folder, and of the run in MLflow and TensorBoard."""
        parts = self.source.label, self.baseline or self.method.name, self.variant, f"seed{self.seed}"
        name = "-".join(filter(None, parts))
        return name if slug(name) == name else f"{slug(name)}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def _once(kind: str, values: list[Any]) -> list[Any]:
    for value, count in Counter(values).items():
        if count > 1:
            raise UserError(f"'{kind}' lists {value} twice.")
    return values


def _env_names(kind: str, names: Any) -> list[str]:
    return _once(kind, [task.name if (task := find_task(name)) else name for name in names])


def per_method_settings(sweep: SweepFile, methods: Sequence[Method]) -> dict[str, Values]:
    """Return the file's `per_method` by each method's own name. A user's method may also be called by its class."""
    titles = [method.title for method in methods]
    named = {method.title: method for method in methods if titles.count(method.title) == 1}
    named |= {method.name: method for method in methods}
    return {(named.get(name) or find_method(name)).name: values for name, values in sweep.per_method.items()}


def expand(sweep: SweepFile) -> Iterator[Cell]:
    """Later wins: `settings`, `per_method`, `per_env`, `variants`, `grid`. A method takes only its own settings."""
    envs = _env_names("envs", TASKS if sweep.envs == ["all"] else sweep.envs)
    methods = [find_method(each) for name in sweep.methods for each in (METHODS if name == "all" else [name])]
    _once("methods", [method.name for method in methods])
    per_method = per_method_settings(sweep, methods)
    per_env = dict(zip(_env_names("per_env", sweep.per_env), sweep.per_env.values(), strict=True))
    for env in per_env.keys() - {*envs, *TASKS}:
        raise unknown("environment under per_env", env, envs)
    _check_keys(sweep, methods)
    axes: tuple = envs, methods, _once("seeds", sweep.seeds), sweep.variants, *sweep.grid.values()
    if math.prod(len(axis) or 1 for axis in axes) * (sweep.search.samples if sweep.search else 1) > MAX_RUNS:
        raise UserError(f"The grid has over {MAX_RUNS:,} runs. Split it into several sweeps.")

    shared = sweep.own_settings | sweep.settings
    for env in envs:
        own = per_env.get(env, Inputs())
        inputs = sweep.model_copy(update=own.model_dump(exclude_unset=True))
        source = EnvSource.parse(env, inputs.cost or None, env_args=inputs.env_args)
        for name in {name.lower() for name in inputs.baselines} & {method.name.lower() for method in methods}:
            raise UserError(f"A baseline and a method are both called {name}. Rename the baseline.")
        for method, baseline in [*((m, None) for m in methods), *((CONTROLLER, name) for name in inputs.baselines)]:
            overrides = taken_by(method, shared) | per_method.get(method.name, {}) | taken_by(method, own.own_settings)
            with prefixed("search"):
                _check_space(sweep, method, overrides, own)
            for (label, values), seed in itertools.product(_variants(sweep, method, overrides), sweep.seeds):
                yield Cell(source, inputs, method, seed, values, label, baseline)


def _check_keys(sweep: SweepFile, methods: list[Method]) -> None:
    offered = {key for method in methods for key in method.keys}
    common = [*sweep.settings, *sweep.grid, *itertools.chain(*sweep.variants.values())]
    common += sweep.search.space if sweep.search else []
    for key in itertools.chain(common, *(own.own_settings for own in sweep.per_env.values())):
        if key in Inputs.model_fields:
            raise UserError(f"'{key}' is not a setting: put it at the top of the file, or under 'per_env:'.")
        if key not in offered and key not in SETTINGS:
            raise unknown("setting", key, [*SETTINGS, *offered, *Inputs.model_fields])
        if key not in offered and key in common:
            raise UserError(f"None of the sweep's methods has the setting '{key}'.")


def _check_space(sweep: SweepFile, method: Method, overrides: Values, of_env: Inputs) -> None:
    """Try the ends of each range now, so that no suggestion is refused in the middle of a search."""
    if not sweep.search:
        return
    for key in taken_by(method, sweep.search.space):
        if key in of_env.own_settings:
            raise UserError(f"'{key}' is also under 'per_env:', which would override it.")
        for value in sweep.search.extremes(key):
            resolve_settings(method, sweep.recipe, overrides | {key: value})


def taken_by(method: Method, values: Values) -> Values:
    """Return those of the settings that the method has."""
    keys = _OF_A_BASELINE if method is CONTROLLER else method.keys
    return {key: value for key, value in values.items() if key in keys}


def _variants(sweep: SweepFile, method: Method, overrides: Values) -> list[tuple[str, Values]]:
    """Return each named variant at each point of the grid, as its label and all its overrides."""
    grid, found = taken_by(method, dict(sorted(sweep.grid.items()))), []
    named = {name: taken_by(method, values) for name, values in sweep.variants.items()}
    if not any(named.values()):  # this method would only repeat itself
        named = {"": {}}
    for (name, values), *point in itertools.product(named.items(), *grid.values()):
        given = overrides | values | dict(zip(grid, point, strict=True))
        chosen = resolve_settings(method, sweep.recipe, given).model_dump(mode="json", include=set(grid))
        parts = [name, *(f"{key}={chosen[key]}".replace(" ", "") for key in grid)]
        found.append((",".join(filter(None, parts)), given | chosen))
    _once("grid", [label for label, _ in found])
    return found
