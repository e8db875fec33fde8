"""Running imitation in an environment of its own, and bringing its policies back."""

import os
import subprocess
import tempfile
import venv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import ONE_THREAD
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.policy.policy import Policy
from ccil_rllib.spaces.actions import Actions

HERE = Path(__file__).parent
Timed = tuple[float, int, Policy]
"""A policy, with the CPU seconds and the simulator's steps that it took."""


def peer_python() -> Path:
    home = HERE / ".peer"
    if not (home / "installed").exists():
        venv.create(home, with_pip=True)
        subprocess.run([home / "bin/pip", "install", "--quiet", "-r", HERE / "peer-requirements.txt"], check=True)
        (home / "installed").touch()
    return home / "bin/python"


def run_peer(script: str, env: str, demos: Demonstrations, *arguments: object) -> str:
    """What the script prints."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "transitions.npz")
        np.savez(path, obs=demos.observations, acts=demos.actions, next_obs=demos.next_observations())
        command = [str(peer_python()), str(HERE / script), env, str(path), *map(str, arguments)]
        result = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True, cwd=folder)
    if result.returncode:
        raise SystemExit(result.stderr)
    return result.stdout


def _timed(path: Path, actions: Actions) -> Timed:
    """The policy takes its likeliest action, as ours do."""
    saved, (seconds, steps) = dict(np.load(path)), path.stem.split("-")
    weights, biases = ([saved[key] for key in sorted(saved) if key.startswith(kind)] for kind in ("weight", "bias"))
    if saved["squashed"]:  # its outputs for the deviations are never read
        weights[-1], biases[-1] = np.tile(weights[-1], 2), np.tile(biases[-1], 2)
    shape = weights, biases, saved["activation"].item(), np.zeros(2 if saved["squashed"] else actions.outputs), actions
    kind: Any = "squashed" if saved["squashed"] else "gaussian"
    return float(seconds), int(steps), Policy(kind, saved["mean"], saved["std"], np.inf, *shape, deterministic=True)


def train_peer(method: str, task: str, demos: Demonstrations, seed: int, marks: Sequence[float]) -> list[Timed]:
    """Its policies, earliest first."""
    actions = Actions.of(EnvSource(task).make_batch(1).action_space)
    with tempfile.TemporaryDirectory() as out:
        run_peer("peer_tuned.py", task, demos, method, seed, out, *marks)
        return sorted((_timed(path, actions) for path in Path(out).glob("*.npz")), key=lambda timed: timed[0])
