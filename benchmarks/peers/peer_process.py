"""Running imitation in an environment of its own, and bringing its policies back."""

import os
import subprocess
import tempfile
import venv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.common import ONE_THREAD
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.policy.policy import Policy
from ccil_rllib.spaces.actions import Actions

HERE = Path(__file__).parent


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


def _policy(path: Path, actions: Actions) -> Policy:
    saved = dict(np.load(path))
    weights, biases = ([saved[key] for key in sorted(saved) if key.startswith(kind)] for kind in ("weight", "bias"))
    shape = weights, biases, saved["activation"].item(), saved["log_std"], actions
    return Policy("gaussian", saved["mean"], saved["std"], np.inf, *shape)


def train_peer(
    method: str, task: str, demos: Demonstrations, seed: int, marks: Sequence[float]
) -> tuple[int, dict[float, Policy]]:
    """Its steps, and its policies by their CPU seconds, earliest first."""
    actions = Actions.of(EnvSource(task).make_batch(1).action_space)
    with tempfile.TemporaryDirectory() as out:
        steps = run_peer("peer_tuned.py", task, demos, method, seed, out, *marks)
        saved = sorted((float(path.stem), path) for path in Path(out).glob("*.npz"))
        return int(steps), {seconds: _policy(path, actions) for seconds, path in saved}
