"""From a sweep file's cells to runs, with each environment and set of demonstrations opened once."""

import functools
import hashlib
from dataclasses import dataclass
from pathlib import Path

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.files import slug
from ccil_rllib.learning.recipes import resolve_settings
from ccil_rllib.problems.problem import Problem, check_supported, find_demonstrations, pose_problem
from ccil_rllib.sweeps.sweep_file import Cell, read_sweep_file
from ccil_rllib.training.run_spec import RunSpec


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


class Plan:
    def __init__(self, path: Path) -> None:
        self.file, cells = read_sweep_file(path)
        source = functools.cache(functools.partial(EnvSource.parse, base=path.parent))
        self.runs: dict[str, PlannedRun] = {}
        for run in (PlannedRun(cell, source(cell.env, cell.cost)) for cell in cells):
            if (other := self.runs.setdefault(run.name, run)) is not run:
                raise UserError(f"{path}: {other.cell.env} and {run.cell.env} are both called {run.source.label}.")

    def specs(self, allow_pickle: bool, only_own_data: bool = False) -> dict[str, RunSpec]:
        """All runs of a task share one copy of its demonstrations, and so one J_E.

        `only_own_data` leaves out the runs whose demonstrations would first have to be recorded.
        """
        file, specs = self.file, {}
        find = functools.cache(functools.partial(find_demonstrations, allow_pickle=allow_pickle))
        problems: dict[tuple, Problem] = {}
        for name, run in self.runs.items():
            cell, settings = run.cell, resolve_settings(run.cell.method, file.recipe, run.cell.overrides)
            if only_own_data and run.source.task and not cell.demos:
                continue
            key = cell.env, settings.num_demonstrations, settings.cost_limit
            if key not in problems:
                problems[key] = pose_problem(
                    cell.method, settings, run.source, find(cell.demos) if cell.demos else None
                )
            check_supported(cell.method, problems[key].discrete)
            specs[name] = RunSpec(
                problems[key],
                cell.method,
                file.recipe,
                cell.seed,
                cell.overrides,
                file.workers,
                file.checkpoint_seconds,
            )
        return specs
