"""CPU seconds until a policy has 90% of the expert's return within its limit: CCIL, and imitation's BC and GAIL.

Name some tasks to run only those. Scoring is not timed, and neither is loading the libraries.
"""

import sys
import time
from collections.abc import Iterable, Iterator

from benchmarks.common import build_ccil, print_table
from benchmarks.peers.peer_process import train_peer
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.policy.policy import Policy
from ccil_rllib.problem.demo_options import find_demonstrations

TASKS, SEEDS, EPISODES, SHARE = ["Hopper", "HalfCheetah"], [20, 21, 22], 50, 0.9
MARKS = [10, 20, 40, 80, 160]
Timed = tuple[float, Policy]


def ccil(task: str, seed: int) -> Iterator[Timed]:
    """The policy that a run with the defaults would return, whenever that changes."""
    start = time.process_time()
    algorithm, last = build_ccil(task, "fast", seed=seed), b""
    while algorithm.progress < 1 and time.process_time() - start < MARKS[-1]:
        algorithm.train()
        if (policy := algorithm.trained_policy()).to_bytes() != last:
            seconds, last = time.process_time() - start, policy.to_bytes()
            yield seconds, policy
            start = time.process_time() - seconds


def first_to_pass(policies: Iterable[Timed], task: str, seed: int) -> str:
    """Its seconds, or how the last one did."""
    demos = find_demonstrations(task)
    for seconds, policy in policies:
        played = run_episodes(policy, EnvSource(task), EPISODES, seed, "evaluation")
        assert played.mean_return is not None and demos.mean_return is not None, "the built-in tasks have a reward"
        earned, spent = played.mean_return / demos.mean_return, played.mean_cost / demos.mean_cost
        if earned >= SHARE and spent <= 1:
            return f"{seconds:.0f} s"
    return f"no: {earned:.0%} at {spent:.2f} after {seconds:.0f} s"


def measure(task: str, seed: int) -> list[str]:
    peers = (train_peer(method, task, find_demonstrations(task), seed, MARKS)[1].items() for method in ("bc", "gail"))
    return [task, str(seed), *(first_to_pass(policies, task, seed) for policies in (ccil(task, seed), *peers))]


if __name__ == "__main__":
    rows = (measure(task, seed) for task in sys.argv[1:] or TASKS for seed in SEEDS)
    print_table(["Task", "Seed", "CCIL", "imitation's BC", "imitation's GAIL"], rows)
