"""CCIL's whole training under the `paper` recipe against the peer's, on one core, in turns."""

import statistics

from benchmarks.common import build_ccil, print_table, time_training
from benchmarks.peers.peer_process import run_peer
from ccil_rllib.problem.demo_options import find_demonstrations

ITERATIONS, ROUNDS = 3, 3


def peer(task: str) -> float:
    return float(run_peer("peer.py", f"{task}-v4", find_demonstrations(task), ITERATIONS).split()[-1])


def ours(task: str) -> float:
    """Like the peer, timed after one iteration."""
    algorithm = build_ccil(task, "paper")
    algorithm.train()
    seconds, steps = time_training(algorithm, ITERATIONS)
    return steps / seconds


def measure(task: str) -> list[str]:
    theirs, own = map(statistics.median, zip(*((peer(task), ours(task)) for _ in range(ROUNDS)), strict=True))
    return [task, f"{theirs:,.0f}", f"{own:,.0f}", f"{own / theirs:.2f}"]


if __name__ == "__main__":
    print_table(["Task", "Peer, steps/s", "CCIL, steps/s", "Ratio"], map(measure, ["Hopper", "HalfCheetah"]))
