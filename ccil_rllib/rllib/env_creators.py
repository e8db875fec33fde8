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

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.ray_internals import registered_env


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
    if registered := registered_env(env):
        return EnvSource.from_factory(env, _Creator(registered))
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
    if first.name in (*arguments, "num_envs"):
        return False
    # An optional argument must be named for a config, and not have a number or a text for its default.
    named_so = re.fullmatch(r"(\w*_|env)?(conf|config|configuration|cfg|context|ctx)(_dict)?", first.name)
    return first.default is first.empty or bool(named_so and isinstance(first.default, Mapping | None))
