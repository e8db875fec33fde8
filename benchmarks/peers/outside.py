"""CCIL, BC and imitation's GAIL on experts that others trained, into `docs/results/outside.csv`.

    python -m benchmarks.peers.outside FOLDER

FOLDER has `opolo_<Task>.parquet`, which docs/results.md describes. The peer trains for as long as CCIL did, and its
policy is scored as ours are. Finished runs in `--out` are not repeated.
"""

import argparse
import subprocess
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.common import RESULTS
from benchmarks.peers.peer_process import train_peer
from benchmarks.publish.record import short_name
from ccil_rllib.demos.formats import load_demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.files import write_json, write_text
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.runs.folder.run_folder import RESULT_COLUMNS, SUMMARY, read_summary
from ccil_rllib.verdict.assessment import assess
from ccil_rllib.verdict.resemblance import Reference
from ccil_rllib.verdict.statistics.verdict import Budget
from ccil_rllib.verdict.terms import Terms

TASKS, SEEDS = ["HalfCheetah", "Hopper", "Walker2d"], [0, 1, 2]


def ours(task: str, demos: Path, method: str, seed: int, out: Path) -> dict[str, Any]:
    if not (out / SUMMARY).exists():
        flags = {"env": task, "demos": demos, "method": method, "seed": seed, "out": out}
        subprocess.run(
            [sys.executable, "-m", "ccil_rllib", "train", *(f"--{k}={v}" for k, v in flags.items())], check=True
        )
    return read_summary(out)


def peers(task: str, path: Path, like: dict[str, Any], out: Path) -> dict[str, Any]:
    """`like` is the summary of the CCIL run whose time and seed it gets."""
    if not (out / SUMMARY).exists():
        demos = load_demonstrations(path)
        steps, policies = train_peer("gail", task, demos, like["seed"], [like["train_seconds"]])
        episodes = run_episodes(policies[max(policies)], EnvSource(task), like["episodes"], like["seed"], "evaluation")
        terms = Terms({"cost": Budget(demos.mean_cost)}, demos.mean_return, reference=Reference.of(demos))
        names = {"method": "peer", "recipe": "", "recipe_version": "", "env_steps": steps, "cost_rate": None}
        write_json(out / SUMMARY, like | assess(episodes, terms) | names)
    return read_summary(out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("runs/outside"))
    given, rows = parser.parse_args(), []
    for task in TASKS:
        file = given.folder / f"opolo_{task}.parquet"
        for seed in SEEDS:
            rows += [ours(task, file, name, seed, given.out / f"{task}-{name}-{seed}") for name in ("bc", "ccil")]
            rows.append(peers(task, file, rows[-1], given.out / f"{task}-peer-{seed}"))
    table = pd.DataFrame(rows)[[*RESULT_COLUMNS, "recipe_version", "processor"]].assign(commit=short_name("HEAD"))
    write_text(RESULTS / "outside.csv", table.to_csv(index=False, lineterminator="\n"))
