"""One run, checked and ready to be sent anywhere."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import ccil_rllib
from ccil_rllib.errors import UserError
from ccil_rllib.files import to_json
from ccil_rllib.learning.recipes import RECIPE_VERSION, Method, resolve_settings
from ccil_rllib.problems.demo_options import DemoOptions
from ccil_rllib.problems.experts import recorded_here, shipped_with
from ccil_rllib.problems.problem import Problem, pose_problem
from ccil_rllib.records import run_folder
from ccil_rllib.training.margins import check_certifiable

_SHIPPED_SINCE = 3
"""The recipe version with which the demonstrations became files in the package."""


def _survives_json(value: Any) -> bool:
    try:
        return json.loads(to_json(value)) == value
    except (TypeError, ValueError):
        return False


@dataclass(frozen=True)
class RunSpec:
    problem: Problem
    method: Method
    recipe: str = "fast"
    seed: int = 0
    overrides: dict[str, Any] = field(default_factory=dict)
    workers: int = 0
    checkpoint_seconds: float = 10.0
    recipe_version: int = RECIPE_VERSION

    def __post_init__(self) -> None:
        for key, value in self.problem.source.env_args.items():
            if not _survives_json(value):
                raise UserError(
                    f"The environment's argument {key}={value!r} cannot be stored with the run. Use finite numbers, "
                    "quoted text, lists and mappings with text keys, or set it in a factory of your own."
                )
        if (settings := self.settings).certify:
            check_certifiable(self.problem, settings.confidence)

    @property
    def settings(self) -> Any:
        return resolve_settings(self.method, self.recipe, self.overrides, self.recipe_version)

    def continuing(self, stored: Iterable[Mapping[str, Any]]) -> "RunSpec":
        """This run in a folder that has these descriptions. A folder keeps to the recipe that it began with, and so
        to the built-in demonstrations of that time."""
        if (first := next(iter(stored), None)) is None:
            return self
        spec = replace(self, recipe_version=first.get("recipe_version", 1))
        task = shipped_with(self.problem.demonstrations)
        if not (task and spec.recipe_version < _SHIPPED_SINCE and not self.problem.source.further_signals):
            return spec
        earlier = recorded_here(task), DemoOptions(skip_checks=True)
        return replace(spec, problem=pose_problem(self.method, spec.settings, self.problem.source, *earlier))

    def describe(self) -> dict[str, Any]:
        source, demonstrations = self.problem.source, self.problem.demonstrations
        return {
            "version": run_folder.VERSION,
            "package_version": ccil_rllib.__version__,
            "env": source.label,
            "source": source.references(),
            "cost_signal": source.cost,
            "further_costs": [signal.name for signal in source.further_signals],
            "env_args": source.env_args,
            "episode_limits": source.episode_limits,
            "method": self.method.name,
            "seed": self.seed,
            "recipe": self.recipe,
            "recipe_version": self.recipe_version,
            "workers": self.workers,
            "demonstrations": demonstrations.digest if demonstrations else None,
            "steps_given": "steps" in self.overrides,
            "settings": self.settings.model_dump(mode="json"),
        }
