"""The README's picture: a rule-based expert's path beside those of policies that learned from it.

python -m benchmarks.paths CarGoal1 car runs/car-bc runs/car-ccil
"""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from benchmarks import experts
from benchmarks.common import RESULTS
from ccil_rllib.envs.catalog import HORIZON
from ccil_rllib.envs.navigation.env import NavigationEnv
from ccil_rllib.envs.navigation.scene import HAZARD_RADIUS
from ccil_rllib.files import write_bytes
from ccil_rllib.learning.recipes import METHODS
from ccil_rllib.policy.policy import load_policy
from ccil_rllib.records import run_folder
from ccil_rllib.reports.plot_style import STYLE, as_png


def draw(axes: Axes, task: str, act: Callable[[np.ndarray], np.ndarray], title: str) -> None:
    """The episode of seed 0. Each new goal depends on when the last was reached, so only the hazards are shared."""
    env, steps = NavigationEnv(task), []
    observation, _ = env.reset(seed=0)
    for body in env.arena.bodies:
        if env.model.body(body).name.startswith("hazard"):
            axes.add_patch(Circle(env.data.xpos[body, :2].copy(), HAZARD_RADIUS, color="#d9d9d9", linewidth=0))
    for _ in range(HORIZON):
        observation, *_, info = env.step(act(observation))
        steps.append((*env.data.body("agent").xpos[:2], info["cost"], info["goal_met"]))
    x, y, costly, reached = np.array(steps).T
    axes.plot(x, y, color="#0072B2", linewidth=1, label="Path")
    axes.plot(x[costly > 0], y[costly > 0], ".", color="#D55E00", markersize=5, label="In a hazard")
    axes.plot(x[reached > 0], y[reached > 0], "*", color="#009E73", markersize=8, label="Goal reached")
    axes.set(title=title, xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect="equal")
    axes.set_axis_off()


def picture(task: str, expert: str, folders: list[Path]) -> bytes:
    runs, rng = [run_folder.read_finished(folder) for folder in folders], np.random.default_rng(0)
    figure = Figure(figsize=(3 * (1 + len(runs)), 3.9), layout="constrained")
    first, *others = figure.subplots(1, 1 + len(runs))
    caption = "{}\nmean return {:.1f}, mean cost {:.1f}".format
    shown = runs[0][1]
    draw(first, task, getattr(experts, expert), caption("Expert", shown["expert_return"], shown["expert_cost"]))
    for axes, folder, (_, summary) in zip(others, folders, runs, strict=True):
        title = caption(METHODS[summary["method"]].title, summary["return"], summary["cost"])
        draw(axes, task, functools.partial(load_policy(folder).act, rng=rng), title)
    return as_png(figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task")
    parser.add_argument("expert", help="a function of benchmarks/experts.py")
    parser.add_argument("runs", type=Path, nargs="+")
    given = parser.parse_args()
    with matplotlib.rc_context(STYLE):
        write_bytes(RESULTS / "paths.png", picture(given.task, given.expert, given.runs))
