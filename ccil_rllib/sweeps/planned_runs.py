"""From a sweep file's cells to runs, with each environment and set of demonstrations opened once."""

import glob
import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError, prefixed
from ccil_rllib.files import slug
from ccil_rllib.learning.recipes import resolve_settings
from ccil_rllib.learning.settings import Settings
from ccil_rllib.problems.demo_options import DemoOptions, find_demonstrations
from ccil_rllib.problems.problem import COST_BLIND, Problem, check_supported, pose_problem
from ccil_rllib.sweeps.grid import Cell, expand
from ccil_rllib.sweeps.sweep_file import read_sweep_file
from ccil_rllib.training.best_run import check_certifiable_later
from ccil_rllib.training.run_spec import RunSpec

_POSING = set(Settings.model_fields) - {"steps", "total_envs", "num_envs", "hidden_sizes", "evaluation_episodes"}
"""The settings that a problem may depend on."""


@dataclass(frozen=True)
class PlannedRun:
    cell: Cell
    source: EnvSource

    @property
    def name(self) -> str:
        """Its folder, and its name in MLflow and TensorBoard."""
        parts = self.source.label, self.cell.method.name, self.cell.variant, f"seed{self.cell.seed}"
        name = "-".join(filter(None, parts))
        return name if slug(name) == name else f"{slug(name)}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def _beside(base: Path, reference: str) -> str:
    """A path or a glob starts from the sweep file's folder, if it names anything there."""
    if (base / reference).exists():
        return str(base / reference)
    pattern = str(Path(glob.escape(str(base)), reference))
    return pattern if next(glob.iglob(pattern, recursive=True), None) else reference  # noqa: PTH207


class Plan:
    def __init__(self, path: Path) -> None:
        self.file, self._base = read_sweep_file(path), path.parent
        self.runs: dict[str, PlannedRun] = {}
        sources: dict[str, EnvSource] = {}
        with prefixed(path):
            for cell in expand(self.file):
                if cell.env not in sources:
                    sources[cell.env] = EnvSource.parse(
                        cell.env, cell.inputs.cost or None, self._base, cell.inputs.env_args
                    )
                run = PlannedRun(cell, sources[cell.env])
                if (other := self.runs.setdefault(run.name, run)) is not run:
                    raise UserError(f"{other.cell.env} and {cell.env} are both called {run.source.label}.")

    def specs(self, allow_pickle: bool) -> dict[str, RunSpec]:
        """All runs of a task share one reading of its demonstrations, and so one J_E."""
        file, specs = self.file, {}
        read: dict[str, Demonstrations | None] = {}
        problems: dict[tuple, Problem] = {}
        for name, run in self.runs.items():
            cell, inputs = run.cell, run.cell.inputs
            with prefixed(name):
                left_out = tuple(inputs.leave_out)
                options = DemoOptions(inputs.columns, inputs.demo_actions, allow_pickle, inputs.skip_checks, left_out)
                if cell.env not in read:
                    paths = [_beside(self._base, reference) for reference in inputs.demos]
                    read[cell.env] = find_demonstrations(paths, options, run.source.cost_names) if paths else None
                if read[cell.env] is not None:
                    options = replace(options, leave_out=())  # they have been left out
                settings = resolve_settings(cell.method, file.recipe, cell.overrides)
                key = cell.env, cell.method.name in COST_BLIND, settings.model_dump_json(include=_POSING)
                if key not in problems:
                    problems[key] = pose_problem(cell.method, settings, run.source, read[cell.env], options)
                check_supported(cell.method, problems[key].discrete)
                how = file.recipe, cell.seed, cell.overrides, file.workers, file.checkpoint_seconds
                specs[name] = RunSpec(problems[key], cell.method, *how)
                if file.certify_best:
                    check_certifiable_later(specs[name])
        return specs
