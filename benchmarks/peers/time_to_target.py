"""CPU seconds and steps until a policy has 90% of the expert's return within its limit: CCIL, and imitation's methods.

    python -m benchmarks.peers.time_to_target Hopper Walker2d=opolo_Walker2d.parquet

A task has its shipped log, or the one after `=`. The peers get five times as long as CCIL took. Scoring and loading
the libraries are not timed. Our checks of the log are. "Within" allows the gate's 2%.
"""

import argparse
import time
from collections.abc import Iterable, Iterator

import torch._dynamo  # noqa: F401  the first optimiser would import it, on our clock

import ccil_rllib.methods.ccil  # noqa: F401  and `build_ccil` this
from benchmarks.common import build_ccil, print_table
from benchmarks.peers.peer_process import Timed, train_peer
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.problem.demo_options import find_demonstrations
from ccil_rllib.verdict.gate import TOLERANCE
from ccil_rllib.verdict.metrics import PENALTY

EPISODES, SHARE = 50, 0.9
PEERS = {"bc": "imitation's BC", "ppo": "Its GAIL over PPO", "sac": "Its GAIL over SAC"}
MARKS = 0.5, 1, 1.5, 2, 3, 4, 5
"""The multiples of CCIL's time at which the peers are scored."""


def ccil(task: str, log: str, seed: int) -> Iterator[Timed]:
    """The policy that a run with the defaults would return, whenever that changes, and at its end."""
    start = time.process_time()
    algorithm, last = build_ccil(task, "fast", seed=seed, inputs={"demonstrations": log}), None
    while algorithm.progress < 1:
        algorithm.train()
        if (policy := algorithm.trained_policy()) is not last or algorithm.progress >= 1:
            seconds, last = time.process_time() - start, policy
            yield seconds, algorithm.tracker.env_steps, policy
            start = time.process_time() - seconds


def first_to_pass(policies: Iterable[Timed], task: str, demos: Demonstrations, seed: int) -> tuple[float, str]:
    """Its seconds and a cell of the table. If none passes, the last one's seconds and how the best one did."""
    best = -float("inf"), ""
    for seconds, steps, policy in policies:
        played = run_episodes(policy, EnvSource(task), EPISODES, seed, "evaluation")
        assert played.mean_return is not None and demos.mean_return is not None, "the built-in tasks have a reward"
        earned, spent = played.mean_return / demos.mean_return, played.mean_cost / demos.mean_cost
        if earned >= SHARE and spent <= 1 + TOLERANCE:
            return seconds, f"{seconds:.0f} s, {steps:,} steps"
        best = max(best, (earned - PENALTY * max(spent - 1, 0), f"{earned:.0%} at {spent:.2f}"))
    return seconds, f"Not in {seconds:.0f} s: {best[1]}"


def measure(case: str, seed: int) -> list[str]:
    task, log = case.split("=") if "=" in case else (case, case)
    demos = find_demonstrations(log)
    seconds, ours = first_to_pass(ccil(task, log, seed), task, demos, seed)
    peers = (train_peer(method, task, demos, seed, [mark * seconds for mark in MARKS]) for method in PEERS)
    return [case, str(seed), ours, *(first_to_pass(policies, task, demos, seed)[1] for policies in peers)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="+", metavar="TASK[=LOG]")
    parser.add_argument("--seeds", nargs="+", type=int, default=[50, 51, 52])
    given = parser.parse_args()
    rows = (measure(case, seed) for case in given.cases for seed in given.seeds)
    print_table(["Task", "Seed", "CCIL", *PEERS.values()], rows)
