"""A sweep file's keys, and reading one."""

import glob
from pathlib import Path
from typing import Annotated, Any

import pydantic
import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import AfterValidator, BeforeValidator, Field

from ccil_rllib.envs.secrets import hidden
from ccil_rllib.errors import UserError, prefixed, unknown
from ccil_rllib.settings.common import FLAGS, Count, Weight, Whole
from ccil_rllib.settings.methods import METHODS
from ccil_rllib.sweeps.search_space import SearchBlock
from ccil_rllib.text import read_utf8

SETTINGS = sorted({key for method in METHODS.values() for key in method.keys})
_AT_THE_TOP = [*FLAGS, "keep_clone"]
"""The settings that may stand at the top of the file, as well as under `settings`."""
_MOST_BYTES, _MOST_VALUES = 256 * 2**10, 100_000


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _listed(value: Any) -> Any:
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else _one_or_more(value)


def _keyed(value: Any) -> Any:
    """Our own keys may be in any case, with dashes or spaces. A simulator's arguments lose their secrets here."""
    if not isinstance(value, dict):
        return value
    keyed = {}
    for key, item in value.items():
        plain = str(key).strip().lower().replace("-", "_").replace(" ", "_")
        if plain in keyed:
            raise UserError(f"'{plain}' is given twice.")
        keyed[plain] = hidden(item) if plain in ("env_args", "vary") and isinstance(item, dict) else item
    return keyed


def _all_keyed(value: Any) -> Any:
    """Every key of a search is our own, at any depth."""
    return {key: _all_keyed(item) for key, item in _keyed(value).items()} if isinstance(value, dict) else value


def _named(value: Any) -> Any:
    """Controllers that are given as a list go by their files' names."""
    if isinstance(value, dict):
        return value
    named = {Path(str(reference)).name: reference for reference in _listed(value)}
    if len(named) < len(_listed(value)):
        raise UserError("two have the same name. Write each as NAME: FILE.")
    return named


def _code_beside(reference: str, info: Any) -> str:
    """Make the path in FILE.py or FILE.py:NAME absolute. Any other name stays as it is."""
    file, suffix, name = reference.rpartition(".py")
    path = info.context / (file + suffix)
    return f"{path}{name}" if suffix and name[:1] in ("", ":") and path.exists() else reference


def _file_beside(reference: str, info: Any) -> str:
    """A path or a glob starts from the sweep file's folder, if it names anything there."""
    if (info.context / reference).exists():
        return str(info.context / reference)
    pattern = str(Path(glob.escape(str(info.context)), reference))
    return pattern if any(glob.iglob(pattern, recursive=True)) else _code_beside(reference, info)  # noqa: PTH207


_Code = Annotated[str, AfterValidator(_code_beside)]
_File = Annotated[str, AfterValidator(_file_beside)]
_Names = Annotated[list[_Code], BeforeValidator(_listed), Field(min_length=1)]
_Values = Annotated[dict[str, Any], BeforeValidator(_keyed)]


class Inputs(pydantic.BaseModel, extra="allow", coerce_numbers_to_str=True, str_strip_whitespace=True):
    """An environment's arguments, costs, log and controllers. Each key stands at the top, or under `per_env`.

    Any further keys are settings.
    """

    env_args: dict[str, Any] = {}
    cost: Annotated[list[_Code], BeforeValidator(_listed)] = []
    demos: Annotated[list[_File], BeforeValidator(_one_or_more)] = []
    columns: Annotated[dict[str, str | list[str]], BeforeValidator(_keyed)] = {}
    demo_actions: str | None = None
    leave_out: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    episode_steps: Count | None = None
    skip_checks: bool = False
    expert: _File | None = None
    baselines: Annotated[dict[str, _File], BeforeValidator(_named)] = {}

    @property
    def own_settings(self) -> dict[str, Any]:
        return self.model_extra or {}


class SweepFile(Inputs):
    """Its paths are absolute, so that it can be written out again in any folder."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    envs: _Names
    methods: _Names
    seeds: Annotated[list[Annotated[Whole, Field(lt=2**31)]], BeforeValidator(_listed), Field(min_length=1)] = [0]
    recipe: Annotated[str, AfterValidator(lambda name: name.lower())] = "fast"
    certify_best: bool = False
    settings: _Values = {}
    per_method: dict[_Code, _Values] = {}
    per_env: dict[_Code, Annotated[Inputs, BeforeValidator(_keyed)]] = {}
    variants: dict[Annotated[str, Field(min_length=1, max_length=60)], _Values] = {}
    grid: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_keyed)] = {}
    search: Annotated[SearchBlock | None, BeforeValidator(_all_keyed)] = None
    workers: Whole = 0
    max_concurrent: Count | None = None
    checkpoint_seconds: Weight = 10.0


def _read_yaml(path: Path) -> Any:
    """OmegaConf refuses repeated keys and aliases that expand without end, and takes 1e-3 for a number."""
    if not path.is_file():
        raise UserError(f"There is no file {path}.")
    if path.stat().st_size > _MOST_BYTES:
        raise UserError(f"{path} is too large for a sweep file: the limit is {_MOST_BYTES // 2**10} KiB.")
    text = read_utf8(path).decode().replace("\t", "  ")
    try:
        return OmegaConf.to_container(OmegaConf.create(text, max_yaml_expanded_nodes=_MOST_VALUES))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise UserError(f"{path}, line {line} is not valid YAML: {str(error.problem).partition('. ')[0]}.") from None
    except OmegaConfBaseException as error:
        raise UserError(
            f"{path}: '{error.full_key}' has a key without a name, or a '${{' that is not closed."
        ) from None
    except (yaml.YAMLError, ValueError, AssertionError, RecursionError):
        return None


def _explained(error: Any) -> UserError:
    """Return the message for one of pydantic's errors."""
    key = ".".join(part for part in error["loc"] if isinstance(part, str)).removesuffix(".str")
    if error["type"] == "missing":
        return UserError(f"'{key}' is missing.")
    if error["type"] == "extra_forbidden":
        return unknown("key of search", error["loc"][-1], SearchBlock.model_fields)
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, UserError):
        return UserError(f"Under '{key}', {cause}")
    given = "that" if "env_args" in key else repr(error["input"])  # it may hold a secret
    return UserError(f"'{key}' cannot be {given}: {error['msg']}.")


def read_sweep_file(path: Path) -> SweepFile:
    content, keys = _read_yaml(path), [*SweepFile.model_fields, *_AT_THE_TOP]
    if not isinstance(content, dict):
        raise UserError(f"{path} is not a sweep file. It needs lines such as 'envs: [Hopper]' and 'methods: [ccil]'.")
    with prefixed(path):
        content = {"name": path.stem, **_keyed(content)}
        for key, value in content.items():
            if key in SETTINGS and key not in keys:
                raise UserError(f"'{key}' is a setting: put it under 'settings:'.")
            if key not in keys:
                raise unknown("key", key, keys)
            if value is None:
                raise UserError(f"'{key}' has no value. Give it one, or remove the line.")
        if "search" in content and (content.get("grid") or content.get("variants")):
            raise UserError("A search chooses the variants itself. Remove 'grid' and 'variants'.")
        try:
            return SweepFile.model_validate(content, context=path.parent.absolute())
        except pydantic.ValidationError as error:
            raise _explained(error.errors()[0]) from None
