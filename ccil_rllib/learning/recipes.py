"""The methods by name, and the settings that each recipe gives them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pydantic

from ccil_rllib.errors import UserError, unknown
from ccil_rllib.learning import settings as s

RECIPES = ("fast", "paper")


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
_FAST: dict[type[s.Settings], dict[str, Any]] = {
    s.Settings: {"steps": 150_000},
    s.IQLearnSettings: {"updates_per_step": 0.1},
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
        "warm_start_updates": 2000,
        "warm_start_decays": (0, 2),
        "critic_warmup_batches": 3,
        "discriminator_minibatches": 4,
        "gradient_penalty": 1.0,
        "warm_start_noise": 0.6,
        "anchor_weight": 0.3,
        "max_kl": 0.003,
        "lambda_i": 0.25,
        "limit_margin": 0.1,
    },
    s.MALMSettings: {"meta_lr": 0.002},
}


def find_method(name: str) -> Method:
    key = name.strip().lower().replace("_", "-")
    if key not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[key]


def check_keys(method: Method, overrides: Mapping[str, Any]) -> None:
    for key in overrides:
        if key not in method.settings_class.model_fields:
            raise unknown(f"{method.title} setting", key, method.settings_class.model_fields)


def resolve_settings(method: Method, recipe: str, overrides: Mapping[str, Any]) -> Any:
    """The method's settings under a recipe, with the user's own values on top."""
    if recipe not in RECIPES:
        raise unknown("recipe", recipe, RECIPES)
    check_keys(method, overrides)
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
