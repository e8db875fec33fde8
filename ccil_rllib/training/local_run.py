"""One run on this machine, outside Tune."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ccil_rllib.errors import UserError
from ccil_rllib.files import exclusive, slug
from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.records import run_folder
from ccil_rllib.records.storage import Folder
from ccil_rllib.training.ray_session import ray_session
from ccil_rllib.training.resumable_run import Run
from ccil_rllib.training.run_spec import RunSpec


def _descriptions(out: Path) -> list[dict[str, Any]]:
    """Of the run that `out` can resume, if there is one."""
    path = out / run_folder.DESCRIPTION
    resumable = path.exists() and (out / run_folder.CHECKPOINT).exists()
    return [run_folder.parse_versioned(path.read_bytes(), path)] if resumable else []


def _objection(out: Path, spec: RunSpec) -> str | None:
    """Why this run may not write into `out`."""
    description = out / run_folder.DESCRIPTION
    if (out / run_folder.SUMMARY).exists():
        return "already holds a finished run"
    if not description.exists():
        ours = (POLICY_FILE, run_folder.CHECKPOINT, run_folder.CURVE)
        return next((f"already holds a {name}" for name in ours if (out / name).exists()), None)
    stored = run_folder.parse_versioned(description.read_bytes(), description)
    changes = run_folder.differences(stored, spec.continuing([stored]).describe())
    if changes and (out / run_folder.CHECKPOINT).exists():
        return f"holds an unfinished run that differs ({'; '.join(changes)})"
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
        yield


def train_here(spec: RunSpec, out: Path, show: Callable[[dict[str, float]], None]) -> dict[str, Any]:
    spec = spec.continuing(_descriptions(out))
    cluster = ray_session(cpus=spec.workers) if spec.workers else contextlib.nullcontext()
    with cluster, contextlib.closing(Run(spec, Folder.at(out))) as run:
        while not run.done:
            show(run.advance())
        return run.finish()
