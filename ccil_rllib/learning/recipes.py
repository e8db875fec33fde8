"""The methods by name, and the settings that each recipe gives them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pydantic

from ccil_rllib.errors import UserError, unknown
from ccil_rllib.learning import former_settings
from ccil_rllib.learning import settings as s
from ccil_rllib.learning.plan import plan

RECIPES = ("fast", "paper")
RECIPE_VERSION = 4
"""Raise it with any change to what a method does, and add it to that method's versions in `behaviour_version`."""


@dataclass(frozen=True)
class Method:
    """Its RLlib config is `<title>Config` in `algorithms/<name>.py`."""

    name: str
    title: str
    settings_class: type[s.Settings]

    @property
    def adversarial(self) -> bool:
        return issubclass(self.settings_class, s.AdversarialSettings)

    @property
    def keys(self) -> list[str]:
        """The settings that may be given, with those of earlier releases."""
        return [*self.settings_class.model_fields, *(former_settings.NAMES if self.adversarial else ())]


METHODS = {
    method.name: method
    for method in (
        Method("bc", "BC", s.BCSettings),
        Method("gail", "GAIL", s.AdversarialSettings),
        Method("iq-learn", "IQ-Learn", s.IQLearnSettings),
        Method("lgail", "LGAIL", s.LGAILSettings),
        Method("ccil", "CCIL", s.AdversarialSettings),
        Method("malm", "MALM", s.MALMSettings),
        Method("cvag", "CVAG", s.CVAGSettings),
    )
}
EXPERT = Method("expert", "Expert", s.TrustRegionSettings)

# Each entry applies to the methods whose settings derive from its class.
_Recipe = dict[type[s.Settings], dict[str, Any]]
_FAST: _Recipe = {
    s.Settings: {"steps": 150_000},
    s.IQLearnSettings: {"updates_per_step": 0.1, "minibatch_size": 64, "actor_lr": 3e-4},
    s.TrustRegionSettings: {
        "policy_updates": 1,
        "gamma": 0.99,
        "gae_lambda": 0.95,
        "value_epochs": 3,
        "value_minibatch_size": 256,
        "normalise_values": True,
        "standardise_cost_advantage": True,
        "multiplier": "pi",
        "limit_margin": 0.05,
        "cost_smoothing": 0.5,
    },
    s.AdversarialSettings: {  # and what `plan` adds
        "hidden_sizes": (128, 128),
        "activation": "relu",
        "optimiser": "ppo",
        "max_kl": 0.2,
        "value_epochs": 4,
        "multiplier": "log",
        "lambda_init": 0.4,
        "lambda_p": 1.2,
        "limit_margin": 0.01,
        "discriminator_sizes": (64, 64),
        "discriminator_lr": 1e-3,
        "discriminator_entropy": 0.0,
        "discriminator_minibatches": 16,
        "discriminator_minibatch_size": 256,
        "discriminator_sees_change": True,
        "match_expert_noise": True,
        "ignore_constants": True,
        "group_lasso": 0.01,
        "absorbing_ends": True,
        "progress_weight": 1.0,
        "critic_warmup_batches": 2,
        "final_noise_fraction": 0.5,
        "max_noise_repeat": 5,
        "deployed_noise": 0.25,
        "validation_share": 0.15,
        "baseline_updates": s.BCSettings().max_updates,
    },
    s.MALMSettings: {"meta_lr": 0.002},
}


def find_method(name: str) -> Method:
    key = name.strip().lower().replace("_", "-")
    if key not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[key]


def behaviour_version(method: str, recipe: str, stored: int = RECIPE_VERSION) -> str:
    """The last version, up to the one in a run's description, that changed what this method does under this recipe."""
    found = METHODS.get(method, EXPERT)
    latest = 1 if recipe != "fast" else 4 if found.adversarial else 2 if found.name == "iq-learn" else 1
    return str(min(stored, latest))


def version_label(method: str, recipe: str, began_with: int) -> str:
    """Such as "4", or "3→4" for a run that began under one version and went on under today's."""
    first, last = behaviour_version(method, recipe, began_with), behaviour_version(method, recipe)
    return last if first == last else f"{first}→{last}"


def migration_note(began_with: int) -> str:
    return (
        f"This run began under version {began_with} of the recipe, "
        f"and goes on from its weights under version {RECIPE_VERSION}."
    )


def check_keys(method: Method, overrides: Mapping[str, Any]) -> None:
    for key in overrides:
        if key not in method.keys:
            raise unknown(f"{method.title} setting", key, method.settings_class.model_fields)


def resolve_settings(
    method: Method, recipe: str, overrides: Mapping[str, Any], version: int = RECIPE_VERSION, problem: Any = None
) -> Any:
    """The method's settings under a recipe, with the user's own values on top. `version` is the one that the run began
    with. Without the `Problem`, the settings that a plan would choose have their `paper` values."""
    planned = planned_settings(method, recipe, overrides, problem)
    if version not in range(1, RECIPE_VERSION + 1):
        raise UserError(f"The stored run has version {version} of the recipes. Upgrade ccil-rllib to resume it.")
    if recipe == "fast" and method.adversarial:
        planned |= former_settings.NETWORKS.get(version, {})
    return _settings(method, recipe, {**planned, **overrides})


def planned_settings(method: Method, recipe: str, overrides: Mapping[str, Any], problem: Any) -> dict[str, Any]:
    """Those that follow from a `Problem`'s demonstrations, less any that were given."""
    if not (problem and recipe == "fast" and method.adversarial):
        return {}
    usual, given = _settings(method, recipe, overrides), former_settings.translated(overrides)
    planned = plan(problem.demonstrations, problem.limits, usual, given)
    if "total_envs" in planned and problem.source.copies_for(2) == 1:  # one copy in each process, then
        planned = {name: value for name, value in planned.items() if name != "total_envs"} | {"num_envs": 1}
    return planned


def _settings(method: Method, recipe: str, overrides: Mapping[str, Any]) -> Any:
    if recipe not in RECIPES:
        raise unknown("recipe", recipe, RECIPES)
    check_keys(method, overrides)
    overrides = former_settings.translated(overrides)
    if "num_envs" in overrides and overrides.get("total_envs"):
        raise UserError("Give num_envs, for each worker, or total_envs, for all of them, but not both.")
    values: dict[str, Any] = {}
    for settings_class, entries in _FAST.items():
        if recipe == "fast" and issubclass(method.settings_class, settings_class):
            values |= entries
    try:
        return method.settings_class(**{**values, **overrides})
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        key = str(first["loc"][0])
        raise UserError(f"The setting {key} cannot be {overrides.get(key)!r}: {first['msg']}.") from None
