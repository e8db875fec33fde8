"""Training speed on each task, the share of it spent outside physics, and what the `paper` sweeps would cost."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import mujoco

from benchmarks.common import build_ccil, print_table, time_training
from ccil_rllib.methods.bc import BCConfig
from ccil_rllib.methods.iq_learn import IQLearnConfig
from ccil_rllib.settings.recipes import RECIPES, resolve_settings
from ccil_rllib.sweeps.planned_runs import Plan
from ccil_rllib.tasks.catalog import HORIZON, TASKS


@contextlib.contextmanager
def physics_clock() -> Iterator[list[float]]:
    """The seconds spent in MuJoCo's stepping functions, as a list of one."""
    total = [0.0]

    def timed(function: Callable) -> Callable:
        def call(*arguments: Any) -> None:
            start = time.perf_counter()
            function(*arguments)
            total[0] += time.perf_counter() - start

        return call

    names = ("mj_step", "mj_forward", "mj_rnePostConstraint")
    with mock.patch.multiple(mujoco, **{name: timed(getattr(mujoco, name)) for name in names}):  # type: ignore[call-overload]
        yield total


def training(task: str) -> tuple[float, float]:
    """Seconds a step of CCIL's `paper` recipe, in all and in physics, over its second and third iterations."""
    algorithm = build_ccil(task, "paper")
    algorithm.train()
    with physics_clock() as physics:
        seconds, steps = time_training(algorithm, 2)
    return seconds / steps, physics[0] / steps


def cloning_seconds() -> float:
    """Of one update, on HalfCheetah."""
    cloner = BCConfig().environment("HalfCheetah").imitation(recipe="paper").training(max_updates=1000).build_algo()
    cloner.train()
    return cloner.train_seconds / cloner.learner.cloning.updates


def soft_q_seconds(recipe: str) -> float:
    """Of one IQ-Learn update, on HalfCheetah."""
    config = IQLearnConfig().environment("HalfCheetah").imitation(recipe=recipe)
    soft = config.training(random_steps=0, updates_per_step=1).build_algo()
    soft.train()
    return soft.train_seconds / soft.learner.updates


def core_hours(file: Path, step: dict[str, tuple[float, float]], cloning: float, soft: dict[str, float]) -> list[str]:
    plan, seconds = Plan(file), 0.0
    for run in plan.runs.values():
        settings = resolve_settings(run.method, plan.file.recipe, run.overrides)
        whole, physics = step[run.source.name]
        seconds += settings.evaluation_episodes * HORIZON * physics
        if run.method.name == "bc":
            seconds += settings.max_updates * cloning
        elif run.method.name == "iq-learn":
            seconds += settings.steps * (physics + settings.updates_per_step * soft[plan.file.recipe])
        else:
            seconds += settings.steps * whole
    return [f"`{file.name}`", str(len(plan.runs)), f"{seconds / 3600:,.2f}"]


if __name__ == "__main__":
    step = {task: training(task) for task in TASKS}
    rows = ([task, f"{1 / whole:,.0f}", f"{1 - physics / whole:.0%}"] for task, (whole, physics) in step.items())
    print_table(["Task", "Steps/s", "Time outside physics"], rows)
    cloning, soft = cloning_seconds(), {recipe: soft_q_seconds(recipe) for recipe in RECIPES}
    updates = {"Cloning": cloning} | {f"IQ-Learn, {recipe}": seconds for recipe, seconds in soft.items()}
    print_table(["Update", "ms"], ([name, f"{1000 * seconds:.1f}"] for name, seconds in updates.items()))
    files = [Path(f"tune_configs/{name}.yaml") for name in ("claims", "paper")]
    print_table(["Sweep", "Runs", "Core-hours"], (core_hours(file, step, cloning, soft) for file in files))
