"""How well the test of the job tells failed policies from good ones, with and without a reward.

    python -m benchmarks.job FOLDER

Each task's expert is spoilt in 16 ways, and played. FOLDER keeps the episodes, so that a second call only judges.
"""

import pickle
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.play.unskilled import play_unskilled
from ccil_rllib.policy.agents import load_agent
from ccil_rllib.policy.player import Copies
from ccil_rllib.problem.experts import shipped_expert, task_demonstrations
from ccil_rllib.tasks.catalog import TASKS
from ccil_rllib.verdict.assessment import assess
from ccil_rllib.verdict.statistics.verdict import Budget
from ccil_rllib.verdict.terms import Terms

OWN = {
    "van": ("examples/delivery.py", None, "examples/delivery.py:courier"),
    "rover": ("examples/rover.py", "battery", "benchmarks/job.py:driver"),
    "heater": ("examples/heater.py", None, "examples/heater.py:PI"),
    "lander": ("LunarLander-v3", "examples/lander.py:fuel", "examples/lander.py:pilot"),
}
"""The simulator, the cost and the expert of each task that is not built in."""
CALIBRATION = ["Hopper", "HalfCheetah", "Swimmer", "PointGoal1", "Ant", "CarButton1", "van", "heater", "lander"]
HELD_OUT = ["Walker2d", "Humanoid", "CarGoal1", "PointButton1", "rover"]
FAULTS: dict[str, list[float]] = {
    "none": [0],
    "weak": [0.85, 0.6, 0.3, 0],
    "noisy": [0.15, 0.5, 1.5],
    "smooth": [0.3, 0.9],
    "biased": [0.15, 0.5],
    "misreads": [0.3, 1.0],
    "quits": [0.3, 0.9],
}


def driver(env: Any, observation: np.ndarray) -> np.ndarray:
    """The rover's, who feels the ground and the breeze."""
    return sys.modules[type(env).__module__].driver(env)


@dataclass
class Spoilt:
    """An expert with one fault of a given size. It is its own player."""

    expert: Any
    fault: str
    size: float
    demos: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(self.expert, name)

    def player(self, copies: Copies, deterministic: bool = False) -> Any:
        self.inner, self.actions = self.expert.player(copies, self.fault == "smooth"), copies.actions
        self.columns, self.rng = self.inner.columns, np.random.default_rng(0)
        self.steps, self.last = np.zeros((copies.size, 1)), np.zeros((copies.size, len(copies.actions.low)))
        self.offset = self.demos.observations.std(0) * self.rng.normal(size=len(self.columns))
        self.bias = self.actions.radius * self.rng.choice([-1, 1], len(self.actions.low))
        return self

    def begin(self, copy: int, rng: np.random.Generator) -> None:
        self.inner.begin(copy, rng)
        self.steps[copy], self.last[copy] = 0, 0

    def act(self, rows: np.ndarray) -> np.ndarray:
        size, actions = self.size, self.actions
        meant = self.inner.act(rows + size * self.offset * (self.fault == "misreads"))
        self.steps += 1
        self.last = {
            "weak": size * meant,
            "noisy": meant + size * actions.radius * self.rng.normal(size=meant.shape),
            "smooth": size * self.last + (1 - size) * meant,
            "biased": meant + size * self.bias,
            "quits": meant * (self.steps < size * self.demos.lengths.mean()),
        }.get(self.fault, meant)
        return np.where(actions.whole, self.last.round(), self.last).clip(actions.low, actions.high)


def played(task: str, folder: Path) -> tuple[Any, Any, dict]:
    """Give the task's demonstrations, its unskilled episodes, and each spoilt expert's episodes."""
    path = folder / f"{task}.pickle"
    if not path.exists():
        if task in OWN:
            source, expert = EnvSource.parse(*OWN[task][:2]), load_agent(OWN[task][2])
            demos: Any = run_episodes(expert, source, 30, 0, "demonstration")
        else:
            source, expert, demos = EnvSource(task), shipped_expert(TASKS[task]), task_demonstrations(TASKS[task])
        count = 6 if demos.lengths.mean() > 500 else 10 if demos.lengths.mean() > 150 else 20
        policies = {
            f"{fault} {size}": run_episodes(Spoilt(expert, fault, size, demos), source, count, 1, "evaluation")
            for fault, sizes in FAULTS.items()
            for size in sizes
        }
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps((demos, play_unskilled(source, demos), policies)))
    return pickle.loads(path.read_bytes())


def judged(task: str, folder: Path) -> pd.DataFrame:
    """Give each policy's share of the return and its job, and whether the gate fails it with and without the reward.

    Where the expert's return is negative, the share is that of the way from idling to it.
    """
    demos, unskilled, policies = played(task, folder)
    terms = Terms({name: Budget(None) for name in demos.cost_names}).compared_with(demos, unskilled)
    zero, rows = 0 if demos.mean_return > 0 else unskilled["idle"].mean_return, []
    for episodes in policies.values():
        rewarded, unrewarded = assess(episodes, terms), assess(episodes, replace(terms, idle_return=None))
        share = (episodes.mean_return - zero) / (demos.mean_return - zero)
        rows.append([task, share, terms.job.values(episodes).mean(), not rewarded["passed"], not unrewarded["passed"]])
    return pd.DataFrame(rows, columns=["task", "share", "job", "rewarded", "unrewarded"])


def row(name: str, table: pd.DataFrame) -> list[str]:
    bad, good = table[table["share"] < 0.5], table[table["share"] > 0.85]
    counts = [f"{part[how].sum()} of {len(part)}" for how in ("rewarded", "unrewarded") for part in (bad, good)]
    ranks = [own["share"].corr(own["job"], method="spearman") for _, own in table.groupby("task")]
    return [name, *counts, f"{np.mean(ranks):.2f}"]


if __name__ == "__main__":
    tables = {task: judged(task, Path(sys.argv[1])) for task in CALIBRATION + HELD_OUT}
    for name, tasks in (("Calibration", CALIBRATION), ("Held out", HELD_OUT)):
        tables[name] = pd.concat([tables[task] for task in tasks])
    header = ["Tasks", "Bad caught", "Good failed", "Bad caught, no reward", "Good failed, no reward", "Spearman"]
    print_table(header, (row(name, table) for name, table in tables.items()))
