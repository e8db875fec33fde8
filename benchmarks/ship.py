"""Record the demonstrations that the project holds: the shipped experts', and the rule-based ones of the hard suite.

python -m benchmarks.ship [TASK or point, car, lander ...]
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.native import write_native
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.files import write_json
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.problem.experts import FOLDER, shipped_expert, shipped_file
from ccil_rllib.problem.recording import record
from ccil_rllib.tasks.catalog import TASKS, Task

PLAYED, KEPT = 200, 10
HERE = Path(__file__).parent
RULES = {
    "point": ("PointGoal1", None, "experts.py:point", 25),
    "car": ("CarGoal1", None, "experts.py:car", 25),
    "lander": ("LunarLander-v3", "../examples/lander.py:fuel", "../examples/lander.py:pilot", 50),
}


def typical(figures: np.ndarray, count: int) -> np.ndarray:
    """Rows whose mean is near that of all: each is the one that brings the mean so far nearest to it."""
    deviations = (figures - figures.mean(axis=0)) / np.maximum(np.abs(figures).mean(axis=0), 1e-9)
    chosen: list[int] = []
    for _ in range(count):
        errors = np.square(deviations[chosen].sum(axis=0) + deviations).sum(axis=1)
        errors[chosen] = np.inf
        chosen.append(int(errors.argmin()))
    return np.sort(chosen)


def _rounded(episodes: Demonstrations) -> Demonstrations:
    """Half precision makes the files small. Actions stay exact, because costs are charged on them."""
    assert episodes.final_observations is not None
    seen, last = (values.astype(np.float16) for values in (episodes.observations, episodes.final_observations))
    return replace(episodes, observations=seen, final_observations=last, precise=False)


def ship(task: Task) -> None:
    """The manifest gets the means of all that were played."""
    source = EnvSource.parse(task.name, task.cost_keys)
    played = run_episodes(shipped_expert(task), source, PLAYED, 0, "demonstration")
    kept = played.select(typical(np.column_stack([played.episode_cost_table, np.asarray(played.returns)]), KEPT))
    write_native(_rounded(kept), shipped_file(task), compress=True)
    manifest = FOLDER / "manifests" / f"{task.name}.json"
    means = {"episodes": PLAYED, "return": played.mean_return, "cost": played.mean_costs["cost"]}
    write_json(manifest, json.loads(manifest.read_text()) | means)
    print(task.name, means, "Kept:", kept.mean_return, kept.mean_costs)


def ship_rule(name: str) -> None:
    """Its first episodes, as a user would record them."""
    env, cost, controller, count = RULES[name]
    played = record(EnvSource.parse(env, cost, HERE), str(HERE / controller), range(count))
    write_native(_rounded(played), HERE / "demos" / f"{name}.npz", compress=True)
    print(name, played.mean_return, played.mean_costs)


if __name__ == "__main__":
    for name in sys.argv[1:] or [*TASKS, *RULES]:
        ship(TASKS[name]) if name in TASKS else ship_rule(name)
