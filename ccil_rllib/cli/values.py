"""From the text of the shared options to their values."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import yaml

from ccil_rllib.envs.secrets import hidden
from ccil_rllib.errors import UserError, warn
from ccil_rllib.files import check_new  # noqa: F401
from ccil_rllib.settings.common import FLAGS

if TYPE_CHECKING:
    from ccil_rllib.envs.source import EnvSource
    from ccil_rllib.problem.demo_options import DemoOptions


class _Loader(yaml.SafeLoader):
    """Also reads 1e-3 as a number, as YAML 1.2 does."""


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), None)


def _pairs(words: list[str] | None, flag: str, example: str) -> list[tuple[str, str]]:
    for word in words or []:
        if not word.partition("=")[0].strip() or "=" not in word:
            raise UserError(f"{flag} takes a name and a value, such as {flag} {example}.")  # it may be a secret
    return [(key.strip(), text) for key, _, text in (word.partition("=") for word in words or [])]


def _yaml(flag: str, key: str, text: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.YAMLError:
        raise UserError(
            f"Cannot read the value of {flag} {key}. Write a list as [64,64], and put text in quotes."
        ) from None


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
    """`--set`, and above it the settings that have flags of their own. A flag that is None was not given."""
    pairs = [(key, _yaml("--set", key, text)) for key, text in _pairs(words, "--set", "max_kl=0.02")]
    values: dict[str, Any] = {}
    for key, value in pairs + [(key, value) for key, value in flags.items() if value is not None]:
        if values.get(key, value) != value:
            warn(f"{key} is set twice: {value} replaces {values[key]}.")
        values[key] = value
    return values


def source(env: str, costs: list[str] | None, arguments: list[str] | None) -> "EnvSource":
    from ccil_rllib.envs.source import EnvSource

    return EnvSource.parse(env, costs or None, env_args=env_args(arguments))


def env_args(words: list[str] | None) -> dict[str, Any]:
    pairs = _pairs(words, "--env-arg", "gravity=9.8")
    return hidden(_once_each(((key, _yaml("--env-arg", key, text)) for key, text in pairs), "--env-arg"))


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
        if "=" in word or _number(word) is not None:
            pairs += by_name(amounts([word], "--episode-limit"), cost_names, "--episode-limit").items()
        else:
            pairs += by_name({word.strip(): None}, cost_names, "--episode-limit").items()
    return _once_each(pairs, "--episode-limit") or None


def limits(
    cost_names: Sequence[str],
    cost_limit: list[str] | None,
    episode_limit: list[str] | None,
    max_share_over: float | None,
    max_episode_cost: list[str] | None,
    confidence: float | None,
) -> dict[str, Any]:
    """The settings that these options stand for. None where one was not given."""
    return {
        "cost_limit": amounts(cost_limit, "--cost-limit"),
        "episode_limit": episode_limits(episode_limit, cost_names),
        "max_share_over": max_share_over,
        "max_episode_cost": amounts(max_episode_cost, "--max-episode-cost"),
        "confidence": confidence,
    }


def metrics(words: list[str] | None) -> list[str] | None:
    return [item.strip() for word in words for item in word.split(",")] if words else None


def variations(words: list[str] | None) -> dict[str, list[Any]] | None:
    """`KEY=V1,V2`, with or without brackets round the list. Each value is YAML."""
    pairs = []
    for key, text in _pairs(words, "--vary", "tariff=0.8,1,1.3"):
        listed = _yaml("--vary", key, f"[{text}]")
        pairs.append((key, listed[0] if len(listed) == 1 and isinstance(listed[0], list) else listed))
    return hidden(_once_each(pairs, "--vary")) or None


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
            case "KEY[:HOW]" | "KEY[:HOW]<=X":
                value = metrics(value)
        if value is not None:
            given[setting] = value
    return given
