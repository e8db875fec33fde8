"""Paths, small objects and a way to run the command, for all tests."""

import json
import os
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import nbformat
import numpy as np
from gymnasium.spaces import Box
from nbclient import NotebookClient
from typer.testing import CliRunner

from ccil_rllib.cli.main import app
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.errors import DataWarning
from ccil_rllib.policy.policy import Policy
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations

ROOT = Path(__file__).parents[1]
DELIVERY, DELIVERY_LOG = str(ROOT / "examples/delivery.py"), str(ROOT / "examples/delivery.csv")
HEATER = str(ROOT / "examples/heater.py")
TOYS = str(ROOT / "tests/toys.py")
CCIL = [sys.executable, "-m", "ccil_rllib"]
QUICK_START = {"warm_start_updates": 20, "progress_updates": 10}
"""Settings with which an adversarial run reaches its first batch at once."""
QUICK_FLAGS = [f"--set={key}={value}" for key, value in QUICK_START.items()]


def ccil(*arguments, status=0, env=None, cwd=None):
    """Run the command as a user would, and check its exit status."""
    result = subprocess.run(
        [*CCIL, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, env={**os.environ, **(env or {})}
    )
    assert result.returncode == status, result.stdout + result.stderr
    assert "Traceback" not in result.stdout + result.stderr
    return result


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return value


def box(size, low=-1.0, high=1.0):
    return Actions(np.full(size, float(low)), np.full(size, float(high)), False)


def unbounded(size):
    return Observations(Box(-np.inf, np.inf, (size,)))


def choices(count, start=0):
    return Actions(np.array([float(start)]), np.array([start + count - 1.0]), True)


def random_policy(observation_size, actions, kind=None, seed=0):
    rng, kind = np.random.default_rng(seed), kind or actions.kind

    def draw(*shape):
        return rng.normal(size=shape).astype(np.float32)

    outputs = actions.outputs * (2 if kind == "squashed" else 1)
    log_std = draw(outputs)[: len(actions.quantities)] / 4 - 1
    return Policy(
        kind=kind,
        observation_mean=draw(observation_size),
        observation_std=np.exp(draw(observation_size)),
        observation_clip=5.0,
        weights=[draw(observation_size, 8) / 2, draw(8, outputs) / 2],
        biases=[draw(8), draw(outputs) / 4],
        activation="relu" if kind == "squashed" else "tanh",
        log_std=np.float32([-5, 2]) if kind == "squashed" else log_std,
        actions=actions,
    )


def random_demonstrations(lengths=(4, 2, 3), observation_size=3, action_size=2):
    """Values are eighths, which every format stores exactly."""
    rng, steps = np.random.default_rng(0), sum(lengths)
    return Demonstrations(
        observations=rng.integers(-40, 40, (steps, observation_size)) / 8,
        actions=rng.integers(0, 9, (steps, action_size)) / 8,
        costs=rng.integers(0, 9, steps) / 8,
        rewards=rng.integers(0, 40, steps) / 8,
        lengths=np.array(lengths),
        terminated=np.array(lengths) < max(lengths),
        final_observations=rng.integers(-40, 40, (len(lengths), observation_size)) / 8,
    )


def execute_notebook(name, folder):
    """Run it in a copy of the project's layout under `folder`. Returns the text of its outputs."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    (folder / "notebooks").mkdir()
    notebook = nbformat.read(ROOT / "notebooks" / name, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": str(folder / "notebooks")}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return "\n".join(output.get("data", {}).get("text/plain", "") for output in outputs)


def command(*arguments):
    """Run the command in this process. Returns its status, what it printed, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return result.exit_code, result.stdout, " ".join(str(w.message) for w in caught if w.category is DataWarning)


def evaluated(*arguments, status=0):
    code, printed, _ = command("evaluate", *arguments, "--json")
    assert code == status
    return json.loads(printed)
