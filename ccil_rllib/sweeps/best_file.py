"""The plain sweep file that a search ends with: its best settings, on seeds that it did not use."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from ccil_rllib.sweeps.grid import per_method_settings
from ccil_rllib.sweeps.planned_runs import Plan, beside
from ccil_rllib.sweeps.search_space import Values

_FEWEST_SEEDS = 3


def best_sweep_file(plan: Plan, best: Mapping[str, Values], used_seeds: set[int]) -> str:
    """`best` is by method. Paths are made absolute, since the file lies in another folder than the search's."""
    file, base, first = plan.file, plan.base, max(used_seeds) + 1
    content = _with_paths(file.model_dump(exclude_unset=True, exclude={"search"}), base)
    content |= {
        "name": f"{file.name[:195]}-best",
        "seeds": [*range(first, first + max(len(file.seeds), _FEWEST_SEEDS))],
    }
    content |= {key: [_code(name, base) for name in content[key]] for key in ("envs", "methods")}
    if file.per_env:
        content["per_env"] = {_code(env, base): _with_paths(own, base) for env, own in file.per_env.items()}
    methods = {run.cell.method.name: run.cell.method for run in plan.runs.values()}
    per_method = per_method_settings(file, list(methods.values()), base)
    for name, values in best.items():
        if len(best) == 1:
            content["settings"] = file.settings | values
            per_method[name] = {key: v for key, v in per_method.get(name, {}).items() if key not in values}
        else:
            per_method[name] = per_method.get(name, {}) | values
    content |= {"per_method": {name: values for name, values in per_method.items() if values and name in methods}}
    content = {key: value for key, value in content.items() if value != {}} | {"settings": content.get("settings", {})}
    heading = f"# The best settings of the search {file.name!r}, which writes this file again. Edit a copy.\n"
    return heading + yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _with_paths(inputs: Mapping[str, Any], base: Path) -> dict[str, Any]:
    def each(value: Any, change: Any) -> Any:
        if isinstance(value, dict):
            return {key: change(item, base) for key, item in value.items()}
        return [change(item, base) for item in value] if isinstance(value, list) else change(value, base)

    changes = {"cost": _code, "demos": _file, "expert": _file, "baselines": _file}
    return {key: each(value, changes[key]) if key in changes else value for key, value in inputs.items()}


def _file(reference: str, base: Path) -> str:
    found = beside(base.absolute(), reference)
    return _code(reference, base) if found == reference else found


def _code(reference: str, base: Path) -> str:
    """FILE.py, or FILE.py:NAME. Any other name stays as it is."""
    file, suffix, name = reference.rpartition(".py")
    return beside(base.absolute(), file + suffix) + name if suffix and name[:1] in ("", ":") else reference
