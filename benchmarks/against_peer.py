"""CCIL's whole training under the `paper` recipe against the peer's, on one core, in turns."""

import os
import statistics
import subprocess
import tempfile
import venv
from pathlib import Path

import numpy as np

from benchmarks.common import ONE_THREAD, build_ccil, print_table, time_training
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.problems.demo_options import find_demonstrations

HERE = Path(__file__).parent
ITERATIONS, ROUNDS = 3, 3


def peer_python() -> Path:
    home = HERE / ".peer"
    if not (home / "installed").exists():
        venv.create(home, with_pip=True)
        subprocess.run([home / "bin/pip", "install", "--quiet", "-r", HERE / "peer-requirements.txt"], check=True)
        (home / "installed").touch()
    return home / "bin/python"


def run_peer(script: str, env: str, demos: Demonstrations, *arguments: object) -> float:
    """The figure that the script prints last."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "transitions.npz")
        np.savez(path, obs=demos.observations, acts=demos.actions, next_obs=demos.next_observations())
        command = [str(peer_python()), str(HERE / script), env, str(path), *map(str, arguments)]
        result = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True, cwd=folder)
    if result.returncode:
        raise SystemExit(result.stderr)
    return float(result.stdout.split()[-1])


def peer(task: str) -> float:
    return run_peer("peer.py", f"{task}-v4", find_demonstrations(task), ITERATIONS)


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
