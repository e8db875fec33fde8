"""One place for each setting, whichever of RLlib's ways it is given in: a method, an attribute or a dict."""

import contextlib
from typing import Any, ClassVar, Self

from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig

from ccil_rllib import __version__, ray_internals
from ccil_rllib.errors import UserError
from ccil_rllib.migrations.recipes import migrates
from ccil_rllib.problem.problem import Problem
from ccil_rllib.rllib.config import options
from ccil_rllib.rllib.standalone import silence_notices
from ccil_rllib.settings.recipes import RECIPE_VERSION, RECIPES, Method, check_keys, resolve_settings

# RLlib's own names for some of the settings.
_ALIASES = {
    "train_batch_size": "batch_size",
    "train_batch_size_per_learner": "batch_size",
    "lambda": "gae_lambda",
    "lambda_": "gae_lambda",
    "lr": "learning_rate",
    "num_envs_per_env_runner": "num_envs",
    "evaluation_duration": "evaluation_episodes",
}


class _FilledFloat(float):
    """`to_dict` fills in these two, so that an equal number that the user puts there is known to be theirs."""


class _FilledInt(int):
    pass


_MARKS: dict[type, type] = {float: _FilledFloat, int: _FilledInt}


class SettingsConfig(ray_internals.ConfigInternals, AlgorithmConfig):
    """`setting_overrides` holds the settings that were given. The others follow the recipe."""

    method: ClassVar[Method]
    problem: Problem | None = None
    """Once it is posed. Workers and checkpoints then get the environment's code and the data, not their paths."""

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class=algo_class)
        for name in [name for name in vars(self) if self.setting_name(name)]:
            delattr(self, name)
        self.recipe, self.recipe_version = "fast", RECIPE_VERSION
        """The version is the one that the run began with."""
        self.package_version = __version__
        self.setting_overrides: dict[str, Any] = {}

    @classmethod
    def setting_name(cls, key: str) -> str | None:
        name = _ALIASES.get(key, key)
        return name if name in cls.method.keys else None

    @property
    def settings(self) -> Any:
        return resolve_settings(self.method, self.recipe, self.setting_overrides, self.recipe_version, self.problem)

    @property
    def restarts(self) -> bool:
        """The run began under a recipe that is gone, so only its policy carries over from that time."""
        return self.method.name != "iq-learn" and migrates(self.method, self.recipe, self.recipe_version)

    def _values(self) -> dict[str, Any]:
        """Unchecked, since any of them, or the recipe itself, may still be one of Tune's search spaces."""
        usual = resolve_settings(self.method, self.recipe, {}, self.recipe_version) if self.recipe in RECIPES else {}
        with contextlib.suppress(UserError):
            usual = self.settings
        return dict(usual) | self.setting_overrides

    def __getattr__(self, key: str) -> Any:
        if (name := self.setting_name(key)) and name in (values := self._values()):
            # RLlib wants a number of episodes even where the judge decides it.
            return values[name] or 50 if key == "evaluation_duration" else values[name]
        raise AttributeError(f"{type(self).__name__} has no attribute {key!r}")

    def __setattr__(self, key: str, value: Any) -> None:
        if (name := self.setting_name(key)) and "setting_overrides" in vars(self):
            key, value = "setting_overrides", {**self.setting_overrides, name: value}
        super().__setattr__(key, value)

    def __setitem__(self, key: str, value: Any) -> None:
        self.update_from_dict({key: value})

    def training(self, **settings: Any) -> Self:
        """Override the recipe's settings. A name that this method does not have is refused."""
        for key, value in settings.items():
            if key in ("model", "optimizer", "replay_buffer_config", "learner_class"):
                super().training(**{key: value})
                continue
            if not self.setting_name(key):
                options.refuse_if_rllibs(self.method, key)
                check_keys(self.method, {key: value})
            setattr(self, key, value)
        return self

    def rl_module(self, *, model_config: Any = None, **kwargs: Any) -> Self:
        """Of `model_config`, only `fcnet_hiddens` applies. It is `hidden_sizes`."""
        if isinstance(model_config, DefaultModelConfig):
            usual = vars(DefaultModelConfig()) | {"fcnet_hiddens": None}
            model_config = {key: value for key, value in vars(model_config).items() if value != usual[key]}
        for key, value in (model_config or {}).items():
            if key != "fcnet_hiddens":
                raise UserError(f"model_config's {key} does not apply to these methods. Only fcnet_hiddens does.")
            self.hidden_sizes = value
        return super().rl_module(**kwargs)

    def to_dict(self) -> dict[str, Any]:
        """Every setting stands at the top level. `filled_in` tells those that nobody gave."""
        config, values = super().to_dict(), self._values()
        given = config.pop("setting_overrides")
        filled = {name: value for name, value in values.items() if name not in given}
        filled |= {key: values[name] for key, name in _ALIASES.items() if isinstance(values.get(name), int | float)}
        filled = {key: _MARKS[type(v)](v) if type(v) in _MARKS else v for key, v in filled.items()}
        return {**config, **filled, **given, "filled_in": filled}

    def update_from_dict(self, config_dict: dict[str, Any]) -> Self:
        """Settings may stand at the top level, as in a `param_space`. An unknown key is refused."""
        rest = dict(config_dict)
        whole = ray_internals.is_whole_config(rest)
        filled = rest.pop("filled_in", AlgorithmConfig().to_dict() if whole else {})
        own = {key: rest.pop(key) for key in list(rest) if self.setting_name(key) or (not whole and key in _ALIASES)}
        own = rest.pop("setting_overrides", {}) | options.without_filled(own, filled)
        for key in ray_internals.MODEL_CONFIG_KEYS:
            self.rl_module(model_config=rest.pop(key, None))
        options.check_names(self, rest)
        return super().update_from_dict(rest).training(**own)

    def validate(self) -> None:
        _ = self.settings  # which checks them
        if not self.in_evaluation:  # RLlib's own copy, which nothing here uses
            options.check(self)
        silence_notices(self.algo_class)
        super().validate()
