"""A sweep file's keys, and reading one."""

from pathlib import Path
from typing import Annotated, Any, TypeVar

import pydantic
from pydantic import BeforeValidator, Field

from ccil_rllib.errors import UserError, prefixed, unknown
from ccil_rllib.settings.common import Count, Weight, Whole
from ccil_rllib.settings.recipes import METHODS
from ccil_rllib.sweeps.search_space import SearchBlock
from ccil_rllib.sweeps.yaml_file import read_yaml

SETTINGS = sorted({key for method in METHODS.values() for key in method.keys})
_Model = TypeVar("_Model", bound=pydantic.BaseModel)


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _listed(value: Any) -> Any:
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else _one_or_more(value)


def _keyed(value: Any) -> Any:
    """Our own keys may be in any case, with dashes or spaces. The user's, such as a cost's name, stay as they are."""
    if not isinstance(value, dict):
        return value
    keyed = {}
    for key, item in value.items():
        if (plain := str(key).strip().lower().replace("-", "_").replace(" ", "_")) in keyed:
            raise UserError(f"'{plain}' is given twice.")
        keyed[plain] = item
    return keyed


def _named(value: Any) -> Any:
    """A list of controllers, each under its file's name."""
    if isinstance(value, dict):
        return value
    named = {Path(str(reference)).name: reference for reference in _listed(value)}
    if len(named) < len(_listed(value)):
        raise UserError("two have the same name. Write each as NAME: FILE.")
    return named


def _search_keyed(value: Any) -> Any:
    value = _keyed(value)
    if isinstance(value, dict) and isinstance(value.get("space"), dict):
        value["space"] = {key: _keyed(entry) for key, entry in _keyed(value["space"]).items()}
    return value


_Names = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
_Values = Annotated[dict[str, Any], BeforeValidator(_keyed)]


class Inputs(pydantic.BaseModel):
    """An environment's arguments, costs, log and controllers. Each key stands at the top, or under `per_env`."""

    model_config = pydantic.ConfigDict(extra="forbid", coerce_numbers_to_str=True, str_strip_whitespace=True)

    env_args: dict[str, Any] = {}
    cost: Annotated[list[str], BeforeValidator(_listed)] = []
    demos: Annotated[list[str], BeforeValidator(_one_or_more)] = []
    columns: Annotated[dict[str, str | list[str]], BeforeValidator(_keyed)] = {}
    demo_actions: str | None = None
    leave_out: Annotated[list[str], BeforeValidator(_listed)] = []
    skip_checks: bool = False
    expert: str | None = None
    baselines: Annotated[dict[str, str], BeforeValidator(_named)] = {}


class SweepFile(Inputs):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    envs: _Names
    methods: _Names
    seeds: Annotated[list[Annotated[Whole, Field(lt=2**31)]], BeforeValidator(_listed), Field(min_length=1)] = [0]
    recipe: str = "fast"
    steps: Count | None = None
    # Settings that have flags of their own. They are checked with the rest.
    cost_limit: Any = None
    episode_limit: Any = None
    max_share_over: Any = None
    max_episode_cost: Any = None
    confidence: Any = None
    certify: Any = None
    certify_form: Any = None
    memory: Any = None
    vary: Any = None
    metrics: Any = None
    certify_best: bool = False
    settings: _Values = {}
    per_method: dict[str, _Values] = {}
    per_env: dict[str, _Values] = {}
    variants: dict[Annotated[str, Field(min_length=1, max_length=60)], _Values] = {}
    grid: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_keyed)] = {}
    search: Annotated[SearchBlock | None, BeforeValidator(_search_keyed)] = None
    workers: Whole = 0
    max_concurrent: Count | None = None
    checkpoint_seconds: Weight = 10.0

    def inputs(self, env: str, own: dict[str, Any]) -> Inputs:
        """`own` is the environment's entry under `per_env`. Each of its keys replaces the one at the top."""
        values = {key: own.get(key, getattr(self, key)) for key in Inputs.model_fields}
        return _validated(Inputs, values, f"per_env.{env}.")


def _validated(model: type[_Model], content: dict[str, Any], where: str = "") -> _Model:
    try:
        return model(**content)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        key = where + ".".join(part for part in first["loc"] if isinstance(part, str)).removesuffix(".str")
        if first["type"] == "missing":
            raise UserError(f"'{key}' is missing.") from None
        if first["type"] == "extra_forbidden":
            raise unknown("key of search", first["loc"][-1], SearchBlock.model_fields) from None
        if isinstance(cause := first.get("ctx", {}).get("error"), UserError):
            raise UserError(f"Under '{key}', {cause}") from None
        raise UserError(f"'{key}' cannot be {first['input']!r}: {first['msg']}.") from None


def read_sweep_file(path: Path) -> SweepFile:
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise UserError(f"{path} is not a sweep file. It needs lines such as 'envs: [Hopper]' and 'methods: [ccil]'.")
    with prefixed(path):
        content = {"name": path.stem, **_keyed(content)}
        for key, value in content.items():
            if key in SETTINGS and key not in SweepFile.model_fields:
                raise UserError(f"'{key}' is a setting: put it under 'settings:'.")
            if key not in SweepFile.model_fields:
                raise unknown("key", key, SweepFile.model_fields)
            if value is None:
                raise UserError(f"'{key}' has no value. Give it one, or remove the line.")
        sweep = _validated(SweepFile, content)
        if sweep.search:
            with prefixed("search"):
                if sweep.grid or sweep.variants:
                    raise UserError("it chooses the variants itself. Remove 'grid' and 'variants'.")
                sweep.search.check()
    sweep.recipe = sweep.recipe.lower()
    return sweep
