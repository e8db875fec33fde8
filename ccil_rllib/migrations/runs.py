"""A run's description and curve as earlier releases stored them, in today's form."""

from collections.abc import Mapping
from typing import Any

from ccil_rllib.envs.secrets import hidden
from ccil_rllib.settings.common import OF_THE_PROBLEM, Settings

_SHIPPED_SINCE = 3
"""The recipe version with which the tasks' demonstrations became files in the package."""


def upgraded_description(stored: Mapping[str, Any]) -> dict[str, Any]:
    """What a release did not store yet has the value that it behaved by."""
    version = stored.get("recipe_version", 1)
    began_with = stored.get("began_with", version)
    added: dict[str, Any] = {
        "env_args": {},
        "episode_limits": {},
        "further_costs": [],
        "expert": None,
        "started_from": None,
    }
    added |= {"recipe_version": version, "began_with": began_with, "recorded_here": began_with < _SHIPPED_SINCE}
    settings = Settings(memory=False).model_dump(mode="json", include=set(OF_THE_PROBLEM)) | stored.get("settings", {})
    if settings["certify_form"] == "sampled" and "certify_form" not in stored.get("given", ()):
        settings["certify_form"] = None  # it was the default
    today = {**added, "given": [], "plan": {}, **stored, "settings": settings}
    return today | {"env_args": hidden(today["env_args"])}  # they were stored with their secrets


def upgraded_column(name: str) -> str:
    """A validation used to be called an exam."""
    return name.replace("exam_", "validation_") if name.startswith(("exam_return", "exam_cost")) else name
