"""From a sweep file's cells to runs, with each environment and set of demonstrations opened once."""

import glob
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError, prefixed
from ccil_rllib.files import slug
from ccil_rllib.play.own_metrics import parse_metrics
from ccil_rllib.policy.agents import load_agent
from ccil_rllib.policy.controllers.shared_state import check_agent
from ccil_rllib.policy.player import Agent
from ccil_rllib.problem.asking import Expert
from ccil_rllib.problem.demo_options import DemoOptions, find_demonstrations
from ccil_rllib.problem.problem import Problem, check_supported, pose_problem
from ccil_rllib.runs.baseline_run import BaselineSpec
from ccil_rllib.runs.judged.best_run import check_certifiable_later
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.settings.common import OF_THE_PROBLEM, Settings
from ccil_rllib.settings.recipes import resolve_settings
from ccil_rllib.sweeps.grid import Cell, expand
from ccil_rllib.sweeps.sweep_file import read_sweep_file


@dataclass(frozen=True)
class PlannedRun:
    cell: Cell
    source: EnvSource

    @property
    def name(self) -> str:
        """Its folder, and its name in MLflow and TensorBoard."""
        parts = (
            self.source.label,
            self.cell.baseline or self.cell.method.name,
            self.cell.variant,
            f"seed{self.cell.seed}",
        )
        name = "-".join(filter(None, parts))
        return name if slug(name) == name else f"{slug(name)}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def beside(base: Path, reference: str) -> str:
    """A path or a glob starts from the sweep file's folder, if it names anything there."""
    if (base / reference).exists():
        return str(base / reference)
    pattern = str(Path(glob.escape(str(base)), reference))
    return pattern if next(glob.iglob(pattern, recursive=True), None) else reference  # noqa: PTH207


class Plan:
    def __init__(self, path: Path, metrics: Sequence[str] = ()) -> None:
        """`metrics` are reported besides the file's own."""
        self.file, self.base = read_sweep_file(path), path.parent
        self.runs: dict[str, PlannedRun] = {}
        sources: dict[str, EnvSource] = {}
        with prefixed(path):
            for cell in expand(self.file, self.base):
                if cell.env not in sources:
                    inputs = cell.inputs
                    sources[cell.env] = EnvSource.parse(cell.env, inputs.cost or None, self.base, inputs.env_args)
                if metrics:
                    own = resolve_settings(cell.method, self.file.recipe, cell.overrides).metrics
                    cell = replace(cell, overrides=cell.overrides | {"metrics": list(dict.fromkeys([*own, *metrics]))})
                run = PlannedRun(cell, sources[cell.env])
                if (other := self.runs.setdefault(run.name, run)) is not run:
                    raise UserError(f"{other.cell.env} and {cell.env} are both called {run.source.label}.")

    @property
    def searched(self) -> list[str]:
        """The runs that a search repeats for each of its suggestions. It makes no others."""
        space = self.file.search.space if self.file.search else {}
        return [
            name for name, run in self.runs.items() if space.keys() & run.cell.method.keys and not run.cell.baseline
        ]

    def specs(self, allow_pickle: bool) -> dict[str, RunSpec]:
        """All runs of a task share one reading of its demonstrations, and so one J_E."""
        file, specs, problems = self.file, dict[str, RunSpec](), _Problems(self.base, allow_pickle)
        for name, run in self.runs.items():
            cell = run.cell
            with prefixed(name):
                problem = problems.of(run, resolve_settings(cell.method, file.recipe, cell.overrides))
                check_supported(cell.method, problem.discrete)
                how = problem, cell.method, file.recipe, cell.seed, cell.overrides
                if cell.baseline:
                    agent = problems.baseline(cell.inputs.baselines[cell.baseline], problem)
                    specs[name] = BaselineSpec(*how, agent=agent, name=cell.baseline)
                    continue
                specs[name] = RunSpec(*how, file.workers, file.checkpoint_seconds)
                if file.certify_best:
                    check_certifiable_later(specs[name])
                if file.search and file.search.space.keys() & cell.method.keys:
                    _check_metric(file.search.metric, specs[name])
        return specs


class _Problems:
    """It reads, records and checks each thing once."""

    def __init__(self, base: Path, allow_pickle: bool) -> None:
        self._base, self._allow_pickle = base, allow_pickle
        self._read: dict[str, Demonstrations | None] = {}
        self._experts: dict[tuple, Expert | None] = {}
        self._posed: dict[tuple, Problem] = {}
        self._baselines: dict[tuple, Agent] = {}

    def of(self, run: PlannedRun, settings: Settings) -> Problem:
        cell, inputs = run.cell, run.cell.inputs
        key = (
            cell.env,
            cell.method.cost_blind,
            bool(cell.baseline),
            settings.model_dump_json(include=set(OF_THE_PROBLEM)),
        )
        if key in self._posed:
            return self._posed[key]
        left_out = tuple(inputs.leave_out)
        options = DemoOptions(inputs.columns, inputs.demo_actions, self._allow_pickle, inputs.skip_checks, left_out)
        if cell.env not in self._read:
            paths = [beside(self._base, reference) for reference in inputs.demos]
            self._read[cell.env] = find_demonstrations(paths, options, run.source.cost_names) if paths else None
        if self._read[cell.env] is not None:
            options = replace(options, leave_out=())  # they have been left out
        expert = self._experts.get(recorded := (cell.env, settings.num_demonstrations))
        if inputs.expert and not expert:
            expert = Expert(load_agent(inputs.expert, self._base, inputs.demo_actions))
        problem = pose_problem(cell.method, settings, run.source, self._read[cell.env], options, expert)
        self._experts[recorded], self._posed[key] = problem.expert, problem
        return problem

    def baseline(self, reference: str, problem: Problem) -> Agent:
        if (key := (reference, id(problem))) not in self._baselines:
            self._baselines[key] = load_agent(reference, self._base)
            check_agent(self._baselines[key], problem.source)
        return self._baselines[key]


def _check_metric(metric: str, spec: RunSpec) -> None:
    """A search could learn nothing from one that its runs will not have."""
    problem, own = spec.problem, [each.name for each in parse_metrics(spec.settings.metrics)]
    if metric.startswith("metric_") and metric not in own:
        raise UserError(
            f"The search is for {metric}, but the runs report {', '.join(own) or 'none'}. Add it to 'metrics'."
        )
    if metric in ("r_pen", "r_rec", "score") and problem.expert_return is None:
        raise UserError(
            f"The demonstrations have no rewards, so there is no {metric}. Search for penalized_resemblance."
        )
    if metric in ("r_pen", "r_rec") and (problem.expert_return or 0) <= 0:
        raise UserError(f"The expert's return is not positive, so there is no {metric}. Search for score.")
