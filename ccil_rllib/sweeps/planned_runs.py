"""From a sweep file's cells to runs, with each environment and set of demonstrations opened once."""

import glob
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ccil_rllib.demos.native import read_native
from ccil_rllib.errors import UserError, prefixed
from ccil_rllib.files import slug
from ccil_rllib.play.inspection.shared_state import check_agent
from ccil_rllib.play.own_metrics import parse_metrics
from ccil_rllib.policy.agents import agent_digest, load_agent
from ccil_rllib.problem.asking import Expert
from ccil_rllib.problem.demo_options import DemoOptions
from ccil_rllib.problem.problem import Problem, check_supported, pose_problem
from ccil_rllib.runs.baseline_run import BaselineSpec
from ccil_rllib.runs.folder.run_folder import RECORDING
from ccil_rllib.runs.judged.best_run import check_certifiable_later
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.settings.common import OF_THE_PROBLEM
from ccil_rllib.settings.recipes import resolve_settings
from ccil_rllib.sweeps.folder.sweep_folder import RECORDINGS, RUNS
from ccil_rllib.sweeps.grid import Cell, expand, taken_by
from ccil_rllib.sweeps.sweep_file import read_sweep_file


class Plan:
    """A sweep file and its runs."""

    def __init__(self, path: Path, metrics: Sequence[str] = (), out: Path | None = None) -> None:
        """`metrics` are reported besides the file's own. `out` is the sweep's folder, which is only read."""
        self.file = read_sweep_file(path)
        self.out = out or Path("runs", slug(self.file.name))
        self.runs: dict[str, Cell] = {}
        self.experts: dict[Path, Expert | None] = {}
        """Each expert is known by the file in which the sweep keeps what was recorded of it."""
        self._problems: dict[tuple, Problem] = {}
        with prefixed(path):
            for cell in expand(self.file):
                if metrics:
                    own = resolve_settings(cell.method, self.file.recipe, cell.overrides).metrics
                    cell = replace(cell, overrides=cell.overrides | {"metrics": list(dict.fromkeys([*own, *metrics]))})
                if self.runs.setdefault(cell.name, cell) is not cell:
                    raise UserError(f"Two of the environments are called {cell.source.label}.")
        space = self.file.search.space if self.file.search else {}
        self.searched = {name: c for name, c in self.runs.items() if taken_by(c.method, space) and not c.baseline}
        """A search repeats these runs for each of its suggestions, and makes no others."""

    def specs(self, allow_pickle: bool) -> dict[str, RunSpec]:
        """Runs that are asked the same of one task share one problem, which is posed and checked once."""
        specs = {}
        for name, cell in self.runs.items():
            with prefixed(name):
                specs[name] = self._spec(cell, self._problem(cell, allow_pickle))
        return specs

    def _spec(self, cell: Cell, problem: Problem) -> RunSpec:
        file = self.file
        check_supported(cell.method, problem.discrete)
        # In a sweep, a row is its method's own policy, unless the file asks for the clone.
        own_policy = taken_by(cell.method, {"keep_clone": False}) if file.recipe == "fast" else {}
        how = problem, cell.method, file.recipe, cell.seed, own_policy | cell.overrides
        if cell.baseline:
            agent = load_agent(cell.inputs.baselines[cell.baseline])
            if cell.seed == file.seeds[0]:
                check_agent(agent, problem.source)
            return BaselineSpec(*how, agent=agent, name=cell.baseline)
        spec = RunSpec(*how, file.workers, file.checkpoint_seconds)
        if file.certify_best:
            check_certifiable_later(spec)
        if file.search and cell.name in self.searched:
            _check_metric(file.search.metric, spec)
        return spec

    def _problem(self, cell: Cell, allow_pickle: bool) -> Problem:
        inputs, env = cell.inputs, cell.source.label
        settings = resolve_settings(cell.method, self.file.recipe, cell.overrides)
        key = env, cell.method.cost_blind, bool(cell.baseline), settings.model_dump_json(include=set(OF_THE_PROBLEM))
        if key in self._problems:
            return self._problems[key]
        options = DemoOptions(
            inputs.columns,
            inputs.demo_actions,
            allow_pickle,
            inputs.skip_checks,
            inputs.leave_out,
            inputs.episode_steps,
        )
        recording, expert = self._expert(cell, settings.num_demonstrations) if inputs.expert else (Path(), None)
        problem = pose_problem(cell.method, settings, cell.source, inputs.demos or None, options, expert)
        self.experts[recording], self._problems[key] = problem.expert, problem
        return problem

    def _expert(self, cell: Cell, count: int | None) -> tuple[Path, Expert]:
        """Return where the expert's log is kept, and the expert with that log if it has been recorded.

        The log is used for as long as any run of the task remains, since a second recording need not be the same.
        """
        env, agent = slug(cell.source.label), load_agent(str(cell.inputs.expert), None, cell.inputs.demo_actions)
        file = self.out / RECORDINGS / f"{env}-{agent_digest(agent)}-{count or 'all'}.npz"
        kept = next(filter(Path.exists, [file, self.out / RUNS / cell.name / RECORDING]), None)
        log = read_native(kept) if kept and any((self.out / RUNS).glob(f"{glob.escape(env)}-*")) else None
        return file, self.experts.get(file) or Expert(agent, log)


def _check_metric(metric: str, spec: RunSpec) -> None:
    """A search could learn nothing from a metric that its runs will not have."""
    expert_return, own = spec.problem.expert_return, [each.name for each in parse_metrics(spec.settings.metrics)]
    if metric.startswith("metric_") and metric not in own:
        reported = ", ".join(own) or "none"
        raise UserError(f"The search is for {metric}, but the runs report {reported}. Add it to 'metrics'.")
    if metric in ("r_pen", "r_rec", "score") and expert_return is None:
        raise UserError(f"The demonstrations have no rewards, so there is no {metric}. Search for penalized_job.")
    if metric in ("r_pen", "r_rec") and (expert_return or 0) <= 0:
        raise UserError(f"The expert's return is not positive, so there is no {metric}. Search for score.")
