"""The RLlib config that all methods share."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.env.env_context import EnvContext
from ray.tune.registry import ENV_CREATOR, _global_registry

from ccil_rllib.algorithms.figures import limits_of
from ccil_rllib.algorithms.runner import ArrayRunner
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.adapter import CostFunction
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError, unknown
from ccil_rllib.learning.recipes import RECIPE_VERSION, Method, check_keys, resolve_settings
from ccil_rllib.problems.problem import Problem

# RLlib's own names for some of the settings.
_ALIASES = {
    "train_batch_size": "batch_size",
    "train_batch_size_per_learner": "batch_size",
    "lambda_": "gae_lambda",
    "num_envs_per_env_runner": "num_envs",
}


class ImitationConfig(AlgorithmConfig):
    method: ClassVar[Method]
    algorithm: ClassVar[Any]
    module: ClassVar[type]
    learner: ClassVar[type]
    problem: Problem | None = None

    def __init_subclass__(cls) -> None:
        if "algorithm" in vars(cls):
            # Not the class itself: Ray disassembles a trainable's class attributes, and would go round in circles.
            cls.algorithm.new_config = partial(cls)

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class=algo_class or self.algorithm)
        self.recipe, self.recipe_version = "fast", RECIPE_VERSION
        self.setting_overrides: dict[str, Any] = {}
        self.demonstrations: Demonstrations | str | None = None
        self.allow_pickle = False
        self.cost: str | CostFunction | None = None
        self.env_source: EnvSource | None = None
        self.seed = 0
        self.log_sys_usage = False
        self.env_runner_cls = ArrayRunner
        self._dont_auto_sync_env_runner_states = True  # the weights travel with each sample call

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """A checkpoint that names no version of the recipe has the first."""
        return super().from_state({"recipe_version": 1, **state})

    def environment(self, env: Any = None, *, cost: str | CostFunction | None = None, **kwargs: Any) -> Self:
        """`env` is anything `--env` takes, a name given to `tune.register_env`, or a class or function.

        `cost` is anything `--cost` takes, or a function of (observation, action, next_observation, info).
        """
        if cost is not None:
            self.cost = cost
        if callable(env) and not isinstance(env, type):  # RLlib itself takes only classes and names
            env = EnvSource.from_factory(getattr(env, "__name__", "environment"), env, self.cost)
        if isinstance(env, EnvSource):
            self.env_source, self.env = env, env.label
        elif env is not None:
            self.env_source, self.env = None, env
            if (isinstance(env, str) and ":" in env) or str(env).endswith(".py"):
                self.env_source = EnvSource.parse(env, self.cost)  # now, before Tune changes folder
        if cost is not None and self.env_source:
            self.env_source = self.env_source.with_cost(cost)
        return super().environment(**kwargs)

    def imitation(
        self,
        *,
        demonstrations: Demonstrations | str | os.PathLike | None = None,
        recipe: str | None = None,
        allow_pickle: bool | None = None,
    ) -> Self:
        """Without demonstrations, a built-in task uses its shipped expert's."""
        if isinstance(demonstrations, str | os.PathLike) and Path(demonstrations).exists():
            self.demonstrations = str(Path(demonstrations).absolute())
        elif demonstrations is not None:
            self.demonstrations = str(demonstrations) if isinstance(demonstrations, os.PathLike) else demonstrations
        self.recipe = self.recipe if recipe is None else recipe
        self.allow_pickle = self.allow_pickle if allow_pickle is None else allow_pickle
        return self

    def posed(self, problem: Problem) -> Self:
        """Train on a problem that is already loaded and checked. Call it last."""
        self.problem, self.env_source, self.env = problem, problem.source, problem.source.label
        self.demonstrations = problem.demonstrations
        return self

    def training(self, **settings: Any) -> Self:
        """Override the recipe's settings. A name that this method does not have is refused."""
        for legacy in ("model", "optimizer", "replay_buffer_config"):  # RLlib passes these when it copies
            if legacy in settings:
                super().training(**{legacy: settings.pop(legacy)})
        settings = {_ALIASES.get(key, key): value for key, value in settings.items()}
        check_keys(self.method, settings)
        self.setting_overrides = {**self.setting_overrides, **settings}
        return self

    def env_runners(self, **kwargs: Any) -> Self:
        if "num_envs_per_env_runner" in kwargs:
            self.training(num_envs=kwargs["num_envs_per_env_runner"])
        return super().env_runners(**kwargs)

    def update_from_dict(self, config_dict: dict[str, Any]) -> Self:
        """Settings may stand at the top level, as in a `param_space`. An unknown key is refused."""
        defaults, fields = type(self)().to_dict(), self.method.settings_class.model_fields
        own = {
            key: value
            for key, value in config_dict.items()
            if _ALIASES.get(key, key) in fields and (key not in defaults or value != defaults[key])
        }
        rest = {key: value for key, value in config_dict.items() if key not in own}
        for key in rest:
            if key not in defaults and not hasattr(self, key) and not key.startswith("_"):
                raise unknown("config key", key, [*fields, *defaults])
        return super().update_from_dict(rest).training(**own)

    @property
    def settings(self) -> Any:
        return resolve_settings(self.method, self.recipe, self.setting_overrides, self.recipe_version)

    def inferred_limit(self, demonstrations: Demonstrations) -> float:
        """J_E."""
        return demonstrations.mean_cost

    def training_limits(self) -> dict[str, float | None]:
        """The limits that the method keeps to: those that were given, and its own reading of the demonstrations."""
        assert self.problem, "the algorithm's setup poses it"
        limits, demos, given = dict(limits_of(self.problem)), self.problem.demonstrations, self.settings.cost_limit
        if demos is None or demos.costs is None or isinstance(given, float):
            return limits
        fixed = [*(given or ()), *(f"{name}_over" for name in self.settings.episode_limit or ())]
        for name, costs in zip(self.problem_costs, demos.costs.reshape(len(demos.costs), -1).T, strict=True):
            if name not in fixed:
                limits[name] = self.inferred_limit(replace(demos, costs=costs))
        return limits

    @property
    def problem_costs(self) -> list[str]:
        return list(limits_of(self.problem)) if self.problem else ["cost"]

    def source(self) -> EnvSource:
        if self.env_source:
            return self.env_source
        if self.env is None:
            raise UserError("No environment is set. Call .environment(...) on the config.")
        creator = self.env
        if isinstance(creator, str):
            if not _global_registry.contains(ENV_CREATOR, creator):
                return EnvSource.parse(creator, self.cost)
            creator = _global_registry.get(ENV_CREATOR, creator)
        takes_config = self.env_config or isinstance(self.env, str)
        factory = partial(creator, EnvContext(self.env_config, worker_index=0)) if takes_config else creator
        return EnvSource.from_factory(getattr(self.env, "__name__", self.env), factory, self.cost)

    def validate(self) -> None:
        resolve_settings(self.method, self.recipe, self.setting_overrides)
        if self.num_learners:
            raise UserError("These methods update in one process: leave num_learners at 0.")
        if self.evaluation_interval or self.evaluation_num_env_runners:
            raise UserError("RLlib's evaluation workers are not supported: call algorithm.evaluate() instead.")
        super().validate()

    def get_default_rl_module_spec(self) -> RLModuleSpec:
        return RLModuleSpec(module_class=self.module)

    def get_default_learner_class(self) -> type:
        return self.learner

    @property
    def _model_config_auto_includes(self) -> dict[str, Any]:
        return {"settings": self.settings, "seed": self.seed or 0, "costs": len(self.problem_costs)}
