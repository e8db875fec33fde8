"""The part of the config that names the environment and its costs."""

import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, Self

from ray.rllib.utils import deep_update

from ccil_rllib.envs.simulators.costs import Costs
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.rllib.config.settings import SettingsConfig
from ccil_rllib.rllib.env_creators import configured, find_source, is_code


class EnvironmentConfig(SettingsConfig):
    """`env`, `env_config` and `cost` decide. `env_source` only keeps what was read for them."""

    env: Any
    env_config: dict[str, Any]

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class=algo_class)
        self.cost: Costs = None
        self.env_source: EnvSource | None = None
        self.env_source_of: tuple[Any, Costs] = None, None
        """The `env` and `cost` that it was read for."""

    def environment(
        self, env: Any = None, *, cost: Costs = None, env_args: Mapping[str, Any] | None = None, **kwargs: Any
    ) -> Self:
        """`env` is anything `--env` takes, a name given to `tune.register_env`, or a class or function.

        `cost` is anything `--cost` takes, a function of (observation, action, next_observation, info), or a list of
        them. `env_args` is another name for `env_config`.
        """
        if cost is not None:
            self.cost = cost
        if isinstance(env, EnvSource) or (callable(env) and not isinstance(env, type)):  # RLlib takes neither
            self.env_source = find_source(env, None)
            self.env = self.env_source.label
            self.env_source_of = self.env, None
        elif env is not None:
            self.env, self.env_source = env, None
        if values := {**(kwargs.pop("env_config", None) or {}), **(env_args or {})}:
            self.env_config = deep_update(deepcopy(self.env_config), values, new_keys_allowed=True)
        costs = self.cost if isinstance(self.cost, list | tuple) else [self.cost]
        if isinstance(self.env, str | type) and any(map(is_code, [self.env, *costs])) and _are_costs(costs):
            self.env_source, self.env_source_of = self._read_source(), (self.env, self.cost)  # before Tune moves
        return super().environment(**kwargs)

    def update_from_dict(self, config_dict: dict[str, Any]) -> Self:
        values = dict(config_dict)
        env, env_args = values.pop("env", None), values.pop("env_args", None)
        super().update_from_dict(values)
        if isinstance(env, str):  # `env_source` may already stand for it
            self.env, env = env, None
        return self.environment(env, env_args=env_args)

    def source(self) -> EnvSource:
        return configured(self._read_source(), self.env_config)

    def _read_source(self) -> EnvSource:
        if self.env is None:
            raise UserError("No environment is set. Call .environment(...) on the config.")
        source, (env, cost) = self.env_source, self.env_source_of
        if source is None or env != self.env:
            source, cost = find_source(self.env, home()), None
        return source if cost == self.cost else source.with_cost(self.cost, home())


def _are_costs(costs: Sequence[Any]) -> bool:
    """Not one of Tune's search spaces."""
    return all(cost is None or isinstance(cost, str) or callable(cost) for cost in costs)


def home() -> Path:
    """Where relative paths start. Tune changes folder in a trial."""
    return Path(os.environ.get("TUNE_ORIG_WORKING_DIR") or Path.cwd())
