"""Finding a method, the settings that each recipe gives it, and the versions of its behaviour."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from ccil_rllib.errors import UserError, unknown
from ccil_rllib.learning.own_method import read_method
from ccil_rllib.migrations import former_settings
from ccil_rllib.settings import declared as s
from ccil_rllib.settings.methods import EXPERT, METHODS, Method, is_own
from ccil_rllib.settings.plan import plan

RECIPES = ("fast", "paper")
RECIPE_VERSION = 5
"""Raise it with any change to what a method does, and add it to that `Method`'s `versions`."""


# Each entry applies to the methods whose settings derive from its class.
_Recipe = dict[type[s.Settings], dict[str, Any]]
_FAST: _Recipe = {
    s.Settings: {"steps": 150_000, "evaluation_episodes": None},
    s.BCSettings: {"hidden_sizes": (128, 128), "activation": "relu", "max_updates": 4000, "steps": 30_000},
    s.IQLearnSettings: {"updates_per_step": 0.03, "minibatch_size": 64, "actor_lr": 1e-3, "cloning_penalty": 30.0},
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
        "max_kl": 0.5,
        "multiplier": "log",
        "limit_margin": 0.005,
        "discriminator_sizes": (64, 64),
        "discriminator_lr": 1e-3,
        "discriminator_entropy": 0.0,
        "discriminator_minibatches": 4,
        "group_lasso": 0.01,
        "cloning_weight": 1.0,
    },
    s.MALMSettings: {"meta_lr": 0.002},
}


def find_method(name: str, base: Path | None = None) -> Method:
    """A user's file is first looked for from `base`."""
    if is_own(name := name.strip()):
        return read_method(name, base)
    if (key := name.lower().replace("_", "-")) not in METHODS:
        raise UserError(f"{unknown('method', name, METHODS)} Your own is FILE.py:CLASS.")
    return METHODS[key]


def idle_settings(method: Method, recipe: str) -> set[str]:
    """Those of a method that only the other recipe's learner reads."""
    if method.settings_class is s.BCSettings and recipe == "fast":
        return {"learning_rate", "minibatch_size", "validation_fraction"}
    if not method.adversarial:
        return set()
    return set(s.OnPolicySettings.model_fields if recipe == "fast" else s.ReplaySettings.model_fields) - {"keep_clone"}


def check_keys(method: Method, overrides: Mapping[str, Any]) -> None:
    for key in overrides:
        if key in former_settings.GONE and key not in method.keys:
            raise UserError(f"Version 5 of the fast recipe has no setting {key}. {former_settings.GONE[key]}")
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
    if recipe == "fast" and method.settings_class is not s.IQLearnSettings and method is not EXPERT:
        planned |= former_settings.network_of(method.adversarial, version)
    return _settings(method, recipe, {**planned, **overrides})


def planned_settings(method: Method, recipe: str, overrides: Mapping[str, Any], problem: Any) -> dict[str, Any]:
    """Those that follow from a `Problem`, less any that were given."""
    shape = _shape_of(problem.start, method, overrides) if problem and problem.start else {}
    if not (problem and recipe == "fast" and method.adversarial):
        return shape
    planned = plan(problem.traits, _settings(method, recipe, overrides), overrides)
    if "total_envs" in planned and problem.source.copies_for(2) == 1:  # one copy in each process, then
        planned = {name: value for name, value in planned.items() if name != "total_envs"} | {"num_envs": 1}
    return planned | shape


def _shape_of(start: Any, method: Method, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A run goes on from that `Policy`'s weights, so it has its network."""
    shape = {"hidden_sizes": [len(bias) for bias in start.biases[:-1]], "activation": start.activation}
    for key, value in shape.items():
        if key in overrides and not np.array_equal(overrides[key], value):
            raise UserError(f"The policy of --from has {key}={value}, which cannot change. Leave that setting out.")
    return {key: value for key, value in shape.items() if key in method.keys and key not in overrides}


def _settings(method: Method, recipe: str, overrides: Mapping[str, Any]) -> Any:
    if recipe not in RECIPES:
        raise unknown("recipe", recipe, RECIPES)
    check_keys(method, overrides)
    for key in sorted(idle_settings(method, recipe) & overrides.keys()):
        other = RECIPES[recipe == "fast"]
        raise UserError(
            f"{method.title} has the setting {key} only under the {other} recipe. Leave it out, or use that."
        )
    if "num_envs" in overrides and overrides.get("total_envs"):
        raise UserError("Give num_envs, for each worker, or total_envs, for all of them, but not both.")
    values: dict[str, Any] = {"memory": False} if recipe == "paper" else {}
    for settings_class, entries in _FAST.items():
        if recipe == "fast" and issubclass(method.settings_class, settings_class):
            values |= entries
    try:
        return method.settings_class(**{**values, **overrides})
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        key = str(first["loc"][0])
        raise UserError(f"The setting {key} cannot be {overrides.get(key)!r}: {first['msg']}.") from None
