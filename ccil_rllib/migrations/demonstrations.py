"""The built-in demonstrations of recipe versions 1 and 2, which each machine played and cached for itself."""

import functools
import hashlib
import sys

import mujoco
from filelock import FileLock

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.native import read_native, write_native
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.files import cache_dir
from ccil_rllib.problem.experts import FOLDER, record_demonstrations, shipped_expert, shipped_file
from ccil_rllib.tasks.catalog import TASKS, Task


def shipped_with(demonstrations: Demonstrations | None) -> Task | None:
    """The task whose shipped file they were read from."""
    return next((t for t in TASKS.values() if demonstrations and demonstrations.name == str(shipped_file(t))), None)


@functools.cache
def recorded_here(task: Task) -> Demonstrations:
    expert = FOLDER / "policies" / f"{task.name}.npz"
    key = hashlib.sha256(expert.read_bytes() + mujoco.__version__.encode()).hexdigest()[:12]
    path = cache_dir() / f"{task.name}-{key}.npz"
    with FileLock(f"{path}.lock"):
        try:
            return read_native(path)
        except (FileNotFoundError, UserError):  # a damaged copy is recorded again
            print(f"Recording the {task.name} demonstrations that earlier releases used (once).", file=sys.stderr)
            demonstrations = record_demonstrations(shipped_expert(task), EnvSource.parse(task.name))
            write_native(demonstrations, path)
            return demonstrations
