"""The shipped experts: each task's policy, demonstrations and manifest, and the config that trained them all."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.native import read_native
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.policy.policy import Policy, load_policy
from ccil_rllib.problem.budgets import without_budgets
from ccil_rllib.tasks.catalog import Task

FOLDER = Path(__file__).parent
_RECORDED, _KEPT = 30, 10


def training_settings(task: Task | None) -> dict[str, Any]:
    config = yaml.safe_load((FOLDER / "training.yaml").read_text())
    return config["all"] | (config[task.family] | config[task.name] if task else {})


def shipped_expert(task: Task) -> Policy:
    return load_policy(FOLDER / "policies" / f"{task.name}.npz")


def record_demonstrations(policy: Policy, source: EnvSource) -> Demonstrations:
    """Of 30 seeded episodes, the ten whose cost is nearest their mean cost."""
    played = run_episodes(policy, source, _RECORDED, 0, "demonstration")
    episodes = without_budgets(played, source.episode_limits)
    costs = episodes.episode_cost_table
    units = np.where(np.ptp(costs, axis=0) > 0, costs.std(axis=0), 1) if costs.shape[1] > 1 else 1
    distances = (np.abs(costs - costs.mean(axis=0)) / units).sum(axis=1)
    return episodes.select(np.sort(np.argsort(distances, kind="stable")[:_KEPT]))


def shipped_file(task: Task) -> Path:
    return FOLDER / "logs" / f"{task.name}.demos.npz"


def task_demonstrations(task: Task, costs: Sequence[str] = ("cost",)) -> Demonstrations:
    """`costs` are among the task's `cost_keys`."""
    demos = read_native(shipped_file(task))
    return demos.with_costs({name: demos.cost_columns[name] for name in costs})
