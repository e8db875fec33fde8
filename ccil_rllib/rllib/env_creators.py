"""RLlib's ways of naming an environment and passing it `env_config`, as an `EnvSource`."""

import inspect
import pydoc
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import gymnasium
from ray.rllib.env.env_context import EnvContext
from ray.tune.registry import ENV_CREATOR, _global_registry

from ccil_rllib.envs.source import EnvSource


@dataclass(eq=False)
class _Creator:
    """Calls a function of one `EnvContext`, as RLlib does. Keyword arguments go into the context."""

    function: Callable[[EnvContext], gymnasium.Env]
    worker_index: int = 0
    num_workers: int = 0
    made: int = field(default=0, init=False)

    def __call__(self, **env_config: Any) -> gymnasium.Env:
        self.made += 1
        return self.function(EnvContext(env_config, self.worker_index, self.made - 1, num_workers=self.num_workers))


def is_code(name: object) -> bool:
    """It names a file or module, which Tune's trials may not find."""
    return isinstance(name, str) and (":" in name or name.endswith(".py"))


def find_source(env: Any, base: Path | None) -> EnvSource:
    """`env` is anything that `--env` takes, a name given to `tune.register_env`, a class's path, or a callable."""
    if isinstance(env, EnvSource):
        return env
    if not isinstance(env, str):
        return EnvSource.from_factory(getattr(env, "__name__", "environment"), env)
    if _global_registry.contains(ENV_CREATOR, env):
        return EnvSource.from_factory(env, _Creator(_global_registry.get(ENV_CREATOR, env)))
    if not is_code(env) and re.fullmatch(r"\w+(\.\w+)+", env) and callable(found := pydoc.locate(env)):
        return EnvSource.from_factory(env, found)
    return EnvSource.parse(env, base=base)


def configured(source: EnvSource, env_config: Mapping[str, Any]) -> EnvSource:
    """`env_config` goes to a factory whole if that asks for it, and otherwise as keyword arguments."""
    source = source.with_env_args({**source.env_args, **env_config})
    if source.factory and _takes_config(source.factory, source.env_args):
        return replace(source, factory=_Creator(source.factory))
    return source


def on_worker(source: EnvSource, index: int, count: int) -> EnvSource:
    if not isinstance(source.factory, _Creator):
        return source
    return replace(source, factory=_Creator(source.factory.function, index, count))


def _takes_config(factory: Callable, arguments: Mapping[str, Any]) -> bool:
    first = next(iter(inspect.signature(factory).parameters.values()), None)
    if first is None or first.kind not in (first.POSITIONAL_ONLY, first.POSITIONAL_OR_KEYWORD):
        return False
    named_so = re.search("conf|cfg|context|ctx", first.name) is not None
    return first.name not in arguments and (first.default is first.empty or named_so)
