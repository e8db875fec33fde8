"""The methods by name, and the settings that each recipe gives them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pydantic

from ccil_rllib.errors import UserError, unknown
from ccil_rllib.learning import settings as s

RECIPES = ("fast", "paper")
RECIPE_VERSION = 3
"""Raise it with any change to a recipe, and put the former values in `_EARLIER`: stored runs resume with those."""


@dataclass(frozen=True)
class Method:
    """Its RLlib config is `<title>Config` in `algorithms/<name>.py`."""

    name: str
    title: str
    settings_class: type[s.Settings]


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
    s.AdversarialSettings: {
        "steps": 1_000_000,
        "num_envs": 16,
        "batch_size": 2400,
        "hidden_sizes": (128, 128),
        "activation": "relu",
        "warm_start_updates": 2000,
        "exam_share": 0.2,
        "longest_hold": 10,
        "lookahead": True,
        "discriminator_minibatches": 6,
        "discriminator_lr": 1e-3,
        "gradient_penalty": 0.1,
        "absorbing_ends": True,
        "anchor_weight": 0.03,
        "max_kl": 0.02,
        "final_kl_fraction": 0.3,
        "lambda_i": 0.4,
        "cost_smoothing": 0.7,
        "limit_margin": 0.02,
    },
    s.MALMSettings: {"meta_lr": 0.002},
}
_EARLIER: dict[int, _Recipe] = {
    2: {
        s.AdversarialSettings: {
            "steps": 150_000,
            "num_envs": 8,
            "batch_size": 2000,
            "hidden_sizes": (100, 100),
            "activation": "tanh",
            "warm_start_decays": (0, 2),
            "warm_start_noise": 0.6,
            "exam_share": 0.0,
            "longest_hold": 1,
            "lookahead": False,
            "discriminator_minibatches": 4,
            "discriminator_lr": 3e-4,
            "gradient_penalty": 0.0,
            "absorbing_ends": False,
            "anchor_weight": 0.3,
            "max_kl": 0.003,
            "final_kl_fraction": 1.0,
            "lambda_i": 0.25,
            "cost_smoothing": 0.5,
            "limit_margin": 0.1,
        },
    },
    1: {
        s.IQLearnSettings: {"minibatch_size": 256, "actor_lr": 3e-5},
        s.AdversarialSettings: {"critic_warmup_batches": 3, "gradient_penalty": 1.0},
    },
}


def find_method(name: str) -> Method:
    key = name.strip().lower().replace("_", "-")
    if key not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[key]


def behaviour_version(method: str, recipe: str, stored: int = RECIPE_VERSION) -> str:
    """The last version, up to the one in a run's description, that changed what this method does under this recipe."""
    settings_class = METHODS.get(method, EXPERT).settings_class
    if recipe == "fast" and issubclass(settings_class, s.AdversarialSettings):
        return str(stored)
    return str(min(stored, 2 if recipe == "fast" and settings_class is s.IQLearnSettings else 1))


def check_keys(method: Method, overrides: Mapping[str, Any]) -> None:
    for key in overrides:
        if key not in method.settings_class.model_fields:
            raise unknown(f"{method.title} setting", key, method.settings_class.model_fields)


def _fast_values(method: Method, version: int) -> dict[str, Any]:
    layers = [_FAST, *(_EARLIER[earlier] for earlier in range(RECIPE_VERSION - 1, version - 1, -1))]
    values: dict[str, Any] = {}
    for settings_class, entries in (item for layer in layers for item in layer.items()):
        if issubclass(method.settings_class, settings_class):
            values |= entries
    return values


def resolve_settings(method: Method, recipe: str, overrides: Mapping[str, Any], version: int = RECIPE_VERSION) -> Any:
    """The method's settings under a recipe, with the user's own values on top."""
    if recipe not in RECIPES:
        raise unknown("recipe", recipe, RECIPES)
    if version not in range(1, RECIPE_VERSION + 1):
        raise UserError(f"The stored run has version {version} of the recipes. Upgrade ccil-rllib to resume it.")
    check_keys(method, overrides)
    values = _fast_values(method, version) if recipe == "fast" else {}
    try:
        return method.settings_class(**{**values, **overrides})
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        key = str(first["loc"][0])
        raise UserError(f"The setting {key} cannot be {overrides.get(key)!r}: {first['msg']}.") from None
