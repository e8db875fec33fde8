"""One run on this machine, outside Tune."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ccil_rllib.demos.native import read_native
from ccil_rllib.errors import UserError
from ccil_rllib.files import exclusive, slug
from ccil_rllib.policy.player import Agent
from ccil_rllib.problem.asking import Expert
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.ray_session import ray_session
from ccil_rllib.runs.resumable_run import Run
from ccil_rllib.runs.run_spec import RunSpec


def _descriptions(out: Path) -> list[dict[str, Any]]:
    """Of the run that `out` can resume, if there is one."""
    path = out / run_folder.DESCRIPTION
    resumable = path.exists() and (out / run_folder.CHECKPOINT).exists()
    return [run_folder.parse_versioned(path.read_bytes(), path)] if resumable else []


def expert_in(out: Path | None, agent: Agent) -> Expert:
    """With the log that the run in `out` has recorded of it. A second recording need not be the same."""
    kept = out and _descriptions(out) and (out / run_folder.RECORDING).exists()
    return Expert(agent, read_native(out / run_folder.RECORDING) if out and kept else None)


def _objection(out: Path, spec: RunSpec) -> str | None:
    """Why this run may not write into `out`."""
    description, cut_off = out / run_folder.DESCRIPTION, (out / replacement.PENDING).exists()
    finished = (out / run_folder.SUMMARY).exists() and not cut_off
    if not description.exists():
        ours = (*run_folder.FINAL_FILES, run_folder.CHECKPOINT)
        return next((f"already holds a {name}" for name in ours if (out / name).exists()), None)
    stored = run_folder.parse_versioned(replacement.read(Folder.at(out), description.name) or b"", description)
    wanted, resumable = spec.continuing([stored]).describe(), (out / run_folder.CHECKPOINT).exists()
    if (changes := run_folder.differences(stored, wanted)) and (finished or resumable):
        kind = "already holds a finished" if finished else "holds an unfinished"
        return f"{kind} run that differs ({'; '.join(changes)})"
    if finished and not resumable:
        return f"already holds a finished run, which cannot go on without its {run_folder.CHECKPOINT}"
    if finished and not run_folder.extends(stored, wanted):
        budget = "--set max_updates" if "max_updates" in wanted["settings"] else "--steps"
        return f"already holds a finished run (a larger {budget} would carry it on)"
    return None


def default_folder(spec: RunSpec) -> Path:
    name = slug(f"{spec.problem.source.label}-{spec.method.name}-seed{spec.seed}")
    candidates = (Path("runs", name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
    return next(path for path in candidates if not _objection(path, spec))


@contextlib.contextmanager
def claim(out: Path, spec: RunSpec) -> Iterator[None]:
    with exclusive(out):
        if objection := _objection(out, spec):
            raise UserError(f"{out} {objection}. Choose another --out.")
        replacement.remove_scratch(out, (*run_folder.FINAL_FILES, run_folder.CHECKPOINT))
        yield


def continuing(spec: RunSpec, out: Path) -> RunSpec:
    """As it goes on from what `out` holds."""
    return spec.continuing(_descriptions(out))


def train_here(spec: RunSpec, out: Path, show: Callable[[dict[str, float]], None]) -> dict[str, Any]:
    spec = continuing(spec, out)
    cluster = ray_session(cpus=spec.workers) if spec.workers else contextlib.nullcontext()
    with cluster, contextlib.closing(Run(spec, Folder.at(out))) as run:
        while not run.done:
            show(run.advance())
        return run.finish()
