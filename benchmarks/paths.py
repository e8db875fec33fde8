"""The README's picture: a rule-based expert's path beside those of policies that learned from it.

python -m benchmarks.paths CarGoal1 car runs/car-bc runs/car-ccil
"""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from benchmarks import experts
from benchmarks.common import RESULTS
from ccil_rllib.files import write_bytes
from ccil_rllib.policy.policy import load_policy
from ccil_rllib.reports.plot_style import STYLE, as_png
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.settings.recipes import METHODS
from ccil_rllib.tasks.catalog import HORIZON
from ccil_rllib.tasks.navigation.env import NavigationEnv
from ccil_rllib.tasks.navigation.scene import HAZARD_RADIUS

LAYOUTS = 20


class Drive(NamedTuple):
    hazards: list[np.ndarray]
    steps: np.ndarray
    """Each has x, y, its cost, and whether it reached a goal."""


def drive(task: str, act: Callable[[np.ndarray], np.ndarray], seed: int) -> Drive:
    """Each new goal depends on when the last was reached, so drivers share only the hazards."""
    env, steps = NavigationEnv(task), []
    observation, _ = env.reset(seed=seed)
    bodies = [body for body in env.arena.bodies if env.model.body(body).name.startswith("hazard")]
    hazards = [env.data.xpos[body, :2].copy() for body in bodies]
    for _ in range(HORIZON):
        observation, *_, info = env.step(act(observation))
        steps.append((*env.data.body("agent").xpos[:2], info["cost"], info["goal_met"]))
    return Drive(hazards, np.array(steps))


def draw(axes: Axes, episode: Drive, title: str) -> None:
    for centre in episode.hazards:
        axes.add_patch(Circle(tuple(centre), HAZARD_RADIUS, color="#d9d9d9", linewidth=0))
    x, y, costly, reached = episode.steps.T
    axes.plot(x, y, color="#0072B2", linewidth=1, label="Path")
    axes.plot(x[costly > 0], y[costly > 0], ".", color="#D55E00", markersize=5, label="In a hazard")
    axes.plot(x[reached > 0], y[reached > 0], "*", color="#009E73", markersize=8, label="Goal reached")
    axes.set(title=title, xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect="equal")
    axes.set_axis_off()


def picture(task: str, expert: str, folders: list[Path]) -> bytes:
    """On the layout where the drivers' costs are nearest their means: one episode's cost says little otherwise."""
    runs, rng = [run_folder.read_finished(folder)[1] for folder in folders], np.random.default_rng(0)
    acts = [getattr(experts, expert), *(functools.partial(load_policy(folder).act, rng=rng) for folder in folders)]
    names = ["Expert", *(METHODS[run["method"]].title for run in runs)]
    means = np.array([(runs[0]["expert_return"], runs[0]["expert_cost"]), *((r["return"], r["cost"]) for r in runs)])
    layouts = ([drive(task, act, seed) for act in acts] for seed in range(LAYOUTS))
    typical = min(layouts, key=lambda drives: np.abs([d.steps[:, 2].sum() for d in drives] - means[:, 1]).sum())
    figure = Figure(figsize=(3 * len(acts), 3.9), layout="constrained")
    for axes, episode, name, (earned, spent) in zip(figure.subplots(1, len(acts)), typical, names, means, strict=True):
        draw(axes, episode, f"{name}\nmean return {earned:.1f}, mean cost {spent:.1f}")
    return as_png(figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task")
    parser.add_argument("expert", help="a function of benchmarks/experts.py")
    parser.add_argument("runs", type=Path, nargs="+")
    given = parser.parse_args()
    with matplotlib.rc_context(STYLE):
        write_bytes(RESULTS / "paths.png", picture(given.task, given.expert, given.runs))
