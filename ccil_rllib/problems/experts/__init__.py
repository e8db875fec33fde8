"""The shipped experts: `<Task>.npz` is the policy, `<Task>.json` its manifest, `training.yaml` their config."""

import hashlib
import sys
from pathlib import Path
from typing import Any

import mujoco
import numpy as np
import yaml
from filelock import FileLock

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.native import read_native, write_native
from ccil_rllib.envs.catalog import Task
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.evaluation.episodes import run_episodes
from ccil_rllib.files import cache_dir
from ccil_rllib.policy.policy import Policy, load_policy

FOLDER = Path(__file__).parent
_RECORDED, _KEPT = 30, 10


def training_settings(task: Task | None) -> dict[str, Any]:
    config = yaml.safe_load((FOLDER / "training.yaml").read_text())
    return config["all"] | (config[task.family] | config[task.name] if task else {})


def shipped_expert(task: Task) -> Policy:
    return load_policy(FOLDER / f"{task.name}.npz")


def record_demonstrations(policy: Policy, source: EnvSource) -> Demonstrations:
    """Of 30 seeded episodes, the ten whose cost is nearest their mean cost."""
    episodes = run_episodes(policy, source, _RECORDED, 0, "demonstration")
    distances = np.abs(episodes.episode_costs - episodes.mean_cost)
    return episodes.select(np.sort(np.argsort(distances, kind="stable")[:_KEPT]))


def task_demonstrations(task: Task) -> Demonstrations:
    """Recorded on first use, then read from the cache."""
    expert = FOLDER / f"{task.name}.npz"
    key = hashlib.sha256(expert.read_bytes() + mujoco.__version__.encode()).hexdigest()[:12]
    path = cache_dir() / f"{task.name}-{key}.npz"
    with FileLock(f"{path}.lock"):
        try:
            return read_native(path)
        except (FileNotFoundError, UserError):  # a damaged copy is recorded again
            print(f"Recording the {task.name} expert's demonstrations (once).", file=sys.stderr)
            demonstrations = record_demonstrations(shipped_expert(task), EnvSource(task.name))
            write_native(demonstrations, path)
            return demonstrations
