"""One run on this machine, outside Tune: from what the user asked for to a folder that it may write in."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.native import read_native, write_native
from ccil_rllib.envs.simulators.copies import keeping_copies
from ccil_rllib.envs.simulators.costs import Costs
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.files import exclusive, slug, writing_in
from ccil_rllib.policy.agents import load_agent
from ccil_rllib.policy.policy import load_policy
from ccil_rllib.problem.asking import Expert
from ccil_rllib.problem.demo_options import AS_THEY_ARE, DemoOptions
from ccil_rllib.problem.log_only import absent_simulator, is_absent, pose_log
from ccil_rllib.problem.problem import pose_problem
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.log_run import check_request
from ccil_rllib.runs.ray_session import ray_session
from ccil_rllib.runs.run import carry_out
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.settings.methods import Method
from ccil_rllib.settings.recipes import find_method, resolve_settings

LOG = "ray.log"
_RESULTS = *run_folder.FINAL_FILES, run_folder.CHECKPOINT


def train(
    env: str | None,
    method: str = "ccil",
    *,
    out: str | os.PathLike,
    cost: Costs = None,
    env_args: Mapping[str, Any] | None = None,
    log_options: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    **request: Any,
) -> dict[str, Any]:
    """Do what `ccil train` does, and return the summary. The run's folder is `out`.
    An `env` of None is `--no-simulator`.

    `request` may have `demos`, `expert`, `start_from`, `recipe`, `seed` and `workers`. `log_options` has the keys
    of `DemoOptions`, which say how to read the demonstrations.
    """
    folder, source = Path(out), EnvSource.parse(env, cost, env_args=env_args) if env else absent_simulator(cost)
    with keeping_copies():
        options = DemoOptions(**log_options or {})
        spec = prepare(source, find_method(method), dict(settings or {}), folder, options=options, **request)
        with claim(folder, spec):
            return train_here(spec, folder)


def prepare(
    source: EnvSource,
    method: Method,
    overrides: dict[str, Any],
    out: Path | None,
    *,
    demos: str | Sequence[str] | None = None,
    options: DemoOptions = AS_THEY_ARE,
    expert: str | None = None,
    start_from: str | os.PathLike | None = None,
    recipe: str = "fast",
    seed: int = 0,
    workers: int = 0,
) -> RunSpec:
    """Load and check all that the run needs, so that a mistake is found before anything is written."""
    settings = resolve_settings(method, recipe, overrides)
    if is_absent(source):
        others = {"expert": expert, "from": start_from, "workers": workers, "demo_actions": options.actions}
        check_request(method, recipe, overrides | others)
        if not demos:
            raise UserError("Without a simulator there is only the log to learn from. Give --demos.")
        return RunSpec(pose_log(settings, source, demos, options), method, recipe, seed, overrides)
    asked = Expert(load_agent(expert, None, options.actions), _recording(out)) if expert else None
    start = load_policy(start_from) if start_from else None
    problem = pose_problem(method, settings, source, demos, options, asked, start)
    return RunSpec(problem, method, recipe, seed, overrides, workers)


def _recording(out: Path | None) -> Demonstrations | None:
    """The log that the run in `out` has recorded of its expert. A second recording need not be the same."""
    if out and _resumable(out) and (out / run_folder.RECORDING).exists():
        return read_native(out / run_folder.RECORDING)
    return None


def _resumable(out: Path) -> list[dict[str, Any]]:
    """The description of the run that `out` can resume, if there is one."""
    stored = run_folder.read_description(Folder.at(out))
    return [stored] if stored and (out / run_folder.CHECKPOINT).exists() else []


def _objection(out: Path, spec: RunSpec) -> str | None:
    """Why this run may not write into `out`."""
    folder = Folder.at(out)
    stored, resumable = run_folder.read_description(folder), folder.has(run_folder.CHECKPOINT)
    if not stored:
        held = [name for name in _RESULTS if folder.has(name) and name != run_folder.FINGERPRINT]
        return f"already holds a {held[0]}" if held else None
    finished = folder.has(run_folder.SUMMARY) and not folder.has(replacement.PENDING)
    wanted = spec.continuing([stored]).describe()
    changes = run_folder.differences(stored, wanted)
    if changes and (finished or resumable):
        kind = "already holds a finished" if finished else "holds an unfinished"
        return f"{kind} run that differs ({'; '.join(changes)})"
    if finished and not run_folder.extends(stored, wanted):
        budget = "--set max_updates" if "max_updates" in wanted["settings"] else "--steps"
        return f"already holds a finished run (a larger {budget} would carry it on)"
    if finished and not resumable and run_folder.needs_training(stored, wanted):
        return f"already holds a finished run, which cannot go on without its {run_folder.CHECKPOINT}"
    return None


def default_folder(spec: RunSpec) -> Path:
    name = slug(f"{spec.problem.source.label}-{spec.method.name}-seed{spec.seed}")
    candidates = (Path("runs", name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
    return next(path for path in candidates if not _objection(path, spec))


@contextlib.contextmanager
def claim(out: Path, spec: RunSpec, also: Sequence[str] = ()) -> Iterator[None]:
    """Have the folder for this run alone. `also` names the files that the caller adds to it."""
    names = [*_RESULTS, replacement.PENDING, LOG, "certified-sampled", "certified-deterministic", *also]
    if is_absent(spec.problem.source) or (spec.problem.expert and spec.problem.expert.log):
        names.append(run_folder.RECORDING)
    with exclusive(out):
        objection = _objection(out, spec)
        if objection:
            raise UserError(f"{out} {objection}. Choose another --out.")
        with writing_in(out, names, ours=(out / run_folder.DESCRIPTION).exists()):
            replacement.remove_scratch(out, _RESULTS)
            yield


def continuing(spec: RunSpec, out: Path) -> RunSpec:
    """The run as it goes on from what `out` holds."""
    return spec.continuing(_resumable(out))


def train_here(
    spec: RunSpec,
    out: Path,
    show: Callable[[dict[str, float]], None] | None = None,
    say: Callable[[str], Any] | None = None,
) -> dict[str, Any]:
    """Carry the run out in a folder that has been claimed, and return its summary."""
    spec, expert = continuing(spec, out), spec.problem.expert
    if expert and expert.log and not _resumable(out):
        write_native(expert.log, out / run_folder.RECORDING)
    cluster = ray_session(cpus=spec.workers) if spec.workers else contextlib.nullcontext()
    with cluster, contextlib.closing(carry_out(spec, Folder.at(out), say=say)) as iterations:
        for figures in iterations:
            if show:
                show(figures)
    return run_folder.read_summary(out)
