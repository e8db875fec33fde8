"""One run, checked and ready to be sent anywhere."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import ccil_rllib
from ccil_rllib.errors import UserError
from ccil_rllib.files import to_json
from ccil_rllib.migrations.demonstrations import recorded_here, shipped_with
from ccil_rllib.migrations.recipes import migrates, migration_note, version_label, version_to_resume
from ccil_rllib.migrations.runs import upgraded_description
from ccil_rllib.policy.agents import agent_digest
from ccil_rllib.problem.demo_options import DemoOptions
from ccil_rllib.problem.log_only import is_absent
from ccil_rllib.problem.problem import Problem, pose_problem
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.judged.margins import check_certifiable
from ccil_rllib.settings.recipes import (
    RECIPE_VERSION,
    Method,
    planned_settings,
    resolve_settings,
)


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
    """The one that the run began with. It goes on under today's."""
    recorded_here: bool = False
    """Its demonstrations are those of a built-in task as an early release recorded them on this machine."""
    clone_store: Folder | None = None
    """Where the runs of a sweep keep their clones for each other."""

    def __post_init__(self) -> None:
        for key, value in self.problem.source.env_args.items():
            if not _survives_json(value):
                raise UserError(
                    f"The environment's argument {key}={value!r} cannot be stored with the run. Use finite numbers, "
                    "quoted text, lists and mappings with text keys, or set it in a factory of your own."
                )
        if self.settings.certify:
            check_certifiable(self.problem, self.settings.confidence)

    @cached_property
    def settings(self) -> Any:
        return resolve_settings(self.method, self.recipe, self.overrides, self.recipe_version, self.problem)

    @cached_property
    def plan(self) -> dict[str, Any]:
        """The settings that follow from the demonstrations."""
        return planned_settings(self.method, self.recipe, self.overrides, self.problem)

    @property
    def version_label(self) -> str:
        return version_label(self.method, self.recipe, self.recipe_version)

    @property
    def migration_note(self) -> str | None:
        if not migrates(self.method, self.recipe, self.recipe_version):
            return None
        kept = f"Its earlier checkpoint is kept as {run_folder.EARLIER_CHECKPOINT}."
        return f"{migration_note(self.recipe_version)} {kept}"

    def continuing(self, stored: Iterable[Mapping[str, Any]], own: bool = True) -> "RunSpec":
        """This run in a folder that has these descriptions: its `own`, or those of others in its sweep.

        A folder keeps to the built-in demonstrations that it began with, and a run without memory gains none.
        """
        first = next(map(upgraded_description, stored), None)
        if first is None:
            return self
        spec = replace(self, recipe_version=version_to_resume(first)) if own else self
        if own and first["settings"]["memory"] is False and self.settings.memory is None:
            problem = self.problem if self.problem.start else replace(self.problem, memory=None)
            spec = replace(spec, problem=problem, overrides=self.overrides | {"memory": False})
        task = shipped_with(self.problem.demonstrations)
        if not (task and first["recorded_here"] and not self.problem.source.further_signals):
            return spec
        earlier = recorded_here(task), DemoOptions(skip_checks=True)
        problem = pose_problem(
            self.method, spec.settings, self.problem.source, *earlier, self.problem.expert, self.problem.start
        )
        return replace(spec, problem=problem, recorded_here=True)

    def describe(self) -> dict[str, Any]:
        source, demonstrations = self.problem.source, self.problem.demonstrations
        expert, start = self.problem.expert, self.problem.start
        return {
            "version": run_folder.VERSION,
            "package_version": ccil_rllib.__version__,
            "env": source.label,
            "source": None if is_absent(source) else source.references(),
            "cost": [signal.reference for signal in source.signals],
            "cost_signal": source.cost,
            "further_costs": [signal.name for signal in source.further_signals],
            "env_args": source.env_args,
            "episode_limits": source.episode_limits,
            "method": self.method.name,
            "code": self.method.digest,
            "expert": expert and agent_digest(expert.agent),
            "started_from": start and agent_digest(start),
            "seed": self.seed,
            "recipe": self.recipe,
            "recipe_version": RECIPE_VERSION,
            "began_with": self.recipe_version,
            "workers": self.workers,
            "demonstrations": demonstrations.digest if demonstrations else None,
            "recorded_here": self.recorded_here,
            "steps_given": "steps" in self.overrides,
            "given": sorted(self.overrides),
            "plan": self.plan,
            "settings": self.settings.model_dump(mode="json"),
        }
