"""From the text of the shared options to their values."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import yaml

from ccil_rllib.envs.secrets import hidden
from ccil_rllib.errors import UserError, warn
from ccil_rllib.settings.common import FLAGS

if TYPE_CHECKING:
    from ccil_rllib.envs.source import EnvSource
    from ccil_rllib.problem.demo_options import DemoOptions


class _Loader(yaml.SafeLoader):
    """Also reads 1e-3 as a number, as YAML 1.2 does."""


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), None)


def _pairs(words: list[str] | None, flag: str, example: str) -> Iterator[tuple[str, str]]:
    for word in words or []:
        key, equals, text = word.partition("=")
        if not (equals and key.strip()):
            raise UserError(f"{flag} takes a name and a value, such as {flag} {example}.")  # the word may be a secret
        yield key.strip(), text


def _yaml_pairs(words: list[str] | None, flag: str, example: str, form: str = "{}") -> Iterator[tuple[str, Any]]:
    for key, text in _pairs(words, flag, example):
        try:
            yield key, yaml.load(form.format(text), _Loader)
        except yaml.YAMLError:
            raise UserError(f"Cannot read {flag} {key}. Write a list as [64,64], and text in quotes.") from None


def _once_each(pairs: Iterable[tuple[str, Any]], flag: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values and values[key] != value:
            raise UserError(f"{flag} gives {key or 'the same cost'} two values. Keep one.")
        values[key] = value
    return values


def _number(text: str) -> float | None:
    try:
        return value if math.isfinite(value := float(text)) else None
    except ValueError:
        return None


def overrides(words: list[str] | None, **flags: Any) -> dict[str, Any]:
    """`--set`, and above it the settings that have flags of their own."""
    values: dict[str, Any] = {}
    for key, value in [*_yaml_pairs(words, "--set", "max_kl=0.02"), *flags.items()]:
        if values.get(key, value) != value:
            warn(f"{key} is set twice: {value} replaces {values[key]}.")
        values[key] = value
    return values


def source(env: str, costs: list[str] | None, arguments: list[str] | None) -> "EnvSource":
    from ccil_rllib.envs.source import EnvSource

    return EnvSource.parse(env, costs or None, env_args=env_args(arguments))


def env_args(words: list[str] | None) -> dict[str, Any]:
    return hidden(_once_each(_yaml_pairs(words, "--env-arg", "gravity=9.8"), "--env-arg"))


def demo_options(
    columns: list[str] | None,
    actions: str | None = None,
    allow_pickle: bool = False,
    skip_checks: bool = False,
    leave_out: list[str] | None = None,
    episode_steps: int | None = None,
) -> "DemoOptions":
    from ccil_rllib.problem.demo_options import DemoOptions

    roles: dict[str, str] = {}
    for role, names in _pairs(columns, "--columns", "obs=x,y"):
        roles[role] = f"{roles[role]},{names}" if role in roles else names
    return DemoOptions(roles, actions, allow_pickle, skip_checks, tuple(leave_out or ()), episode_steps)


def amounts(words: list[str] | None, flag: str) -> float | dict[str, float] | None:
    """`X` alone, or `NAME=X` for some of the costs."""
    pairs = []
    for word in words or []:
        name, _, text = word.rpartition("=")
        if (value := _number(text)) is None:
            raise UserError(f"{flag} takes a number, or a cost's name and a number such as wear=3, not '{word}'.")
        pairs.append((name.strip(), value))
    values = _once_each(pairs, flag)
    if "" in values and len(values) > 1:
        raise UserError(f"{flag} {values['']:g} names no cost, but another {flag} does. Write each as NAME=X.")
    return values.get("", values or None)


def episode_limits(words: list[str] | None, cost_names: Sequence[str]) -> dict[str, float | None] | None:
    """`NAME=X`, `NAME` to leave X to the demonstrations, or `X` alone where there is one cost."""
    from ccil_rllib.problem.limits import by_name

    pairs: list[tuple[str, float | None]] = []
    for word in words or []:
        has_number = "=" in word or _number(word) is not None
        given = amounts([word], "--episode-limit") if has_number else {word.strip(): None}
        pairs += by_name(given, cost_names, "--episode-limit").items()
    return _once_each(pairs, "--episode-limit") or None


def variations(words: list[str] | None) -> dict[str, list[Any]] | None:
    """`KEY=V1,V2`, with or without brackets round the list. Each value is YAML."""
    lists = _once_each(_yaml_pairs(words, "--vary", "tariff=0.8,1,1.3", "[{}]"), "--vary")
    return hidden({key: v[0] if len(v) == 1 and isinstance(v[0], list) else v for key, v in lists.items()}) or None


def flag_of(setting: str) -> str:
    return FLAGS[setting].name or f"--{setting.replace('_', '-')}"


def flagged(typed: dict[str, Any], cost_names: Sequence[str] = ()) -> dict[str, Any]:
    """The settings that were given by options of their own, each read as its `Flag`'s syntax says."""
    given = {}
    for setting, value in typed.items():
        match FLAGS[setting].syntax:
            case "[NAME=]X":
                value = amounts(value, flag_of(setting))
            case "NAME[=X]":
                value = episode_limits(value, cost_names)
            case "KEY=V1,V2":
                value = variations(value)
            case "KEY[:HOW]" | "KEY[:HOW]<=X" if value:
                value = [item.strip() for item in ",".join(value).split(",")]
        if value is not None:
            given[setting] = value
    return given
