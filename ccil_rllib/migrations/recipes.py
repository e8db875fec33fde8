"""How the recipe version that a run was stored under stands to today's."""

from collections.abc import Mapping
from typing import Any

from ccil_rllib.settings.methods import ADVERSARIAL_VERSIONS, EXPERT, METHODS, Method, is_own
from ccil_rllib.settings.recipes import RECIPE_VERSION


def behaviour_version(method: str, recipe: str, stored: int = RECIPE_VERSION) -> str:
    """The last version, up to the one in a run's description, that changed what this method does under this recipe."""
    versions = ADVERSARIAL_VERSIONS if is_own(method) else METHODS.get(method, EXPERT).versions
    return str(max(each for each in versions if each <= max(stored, 1)) if recipe == "fast" else 1)


def migrates(method: Method, recipe: str, began_with: int) -> bool:
    """The run began when its method behaved otherwise."""
    return recipe == "fast" and began_with < method.versions[-1]


def version_label(method: Method, recipe: str, began_with: int) -> str:
    """Such as "4", or "3→4" for a run that began under one version and went on under today's. A user's method adds
    the digest of its code."""
    first, last = behaviour_version(method.name, recipe, began_with), behaviour_version(method.name, recipe)
    return "+".join(filter(None, [f"{first}→{last}" if migrates(method, recipe, began_with) else last, method.digest]))


def migration_note(began_with: int) -> str:
    return (
        f"This run began under version {began_with} of the recipe, "
        f"and goes on from its weights under version {RECIPE_VERSION}."
    )


def behaviour_of(description: Mapping[str, Any]) -> str:
    """The `behaviour_version` of the run that has this description."""
    return behaviour_version(
        description.get("method", ""), description.get("recipe", ""), description["recipe_version"]
    )


def version_to_resume(description: Mapping[str, Any]) -> int:
    """The version that the run began with, or a later release's, which the settings then refuse."""
    return description["recipe_version" if description["recipe_version"] > RECIPE_VERSION else "began_with"]


def is_earlier(state: Mapping[str, Any]) -> bool:
    """Say whether a module's or a learner's state was stored under an earlier recipe."""
    return state.get("recipe_version", 0) < RECIPE_VERSION
