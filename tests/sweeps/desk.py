"""Sweeps whose folder, checks and MLflow are real, and whose trials need neither Ray nor PyTorch."""

import contextlib
import csv
import functools
import itertools
import json
import os
from unittest import mock
from urllib.parse import quote

import yaml

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.simulator import fingerprint_file
from ccil_rllib.sweeps import simulators
from ccil_rllib.sweeps.folder.sweep_folder import RUNS
from ccil_rllib.sweeps.planned_runs import Plan
from ccil_rllib.sweeps.sweep import Sweep
from ccil_rllib.sweeps.tracking.store import open_client

SIMULATOR = """
import pathlib, gymnasium, numpy as np

class Belt(gymnasium.Env):
    observation_space = action_space = gymnasium.spaces.Box(-1, 1, (1,), dtype=np.float64)

    def __init__(self):
        self.gain = float(pathlib.Path(__file__).with_name("gain.txt").read_text())

    def reset(self, *, seed=None, options=None):
        return np.zeros(1), {}

    def step(self, action):
        return np.zeros(1), self.gain, False, False, {"cost": 1.0}

def make_env():
    return gymnasium.wrappers.TimeLimit(Belt(), 2)
"""
_clock = itertools.count(1)
_parse, _take, _fingerprints = EnvSource.parse, Fingerprint.take, {}


def _fingerprint(source, like=None):
    """Taken once for each gain, which is all that these tests change."""
    gain = source.make_batch(1, fresh=True).envs[0].unwrapped.gain
    if gain not in _fingerprints:
        _fingerprints[gain] = _take(source)
    return _fingerprints[gain]


class QuickSweep(Sweep):
    fates = None
    """For a run's seed, "fails" or "is cut off", after one more row of its curve."""

    def _train(self, address, display):
        self._begin()
        for name in self.state.unfinished:
            self.state.start(name)
            self.state.end(name, self._trial(name))

    def _trial(self, name):
        spec, folder = self.specs[name], self.state.shared / RUNS / name
        folder.write(run_folder.FINGERPRINT, fingerprint_file(_fingerprint(spec.problem.source)))
        simulators.check_in_trial(
            self.simulators[simulators.task_of(spec.problem.source)], _fingerprint(spec.problem.source)
        )
        description, fate = json.dumps(spec.describe()).encode(), self.fates.get(spec.seed)
        rows, steps = json.loads(folder.read(run_folder.CHECKPOINT) or "[]"), spec.settings.steps
        if not folder.has(run_folder.SUMMARY):
            folder.write(run_folder.DESCRIPTION, description)
        for step in range(100 * len(rows) + 100, steps + 1, 100)[: 1 if fate else None]:
            rows.append(f"{step},{next(_clock)},{next(_clock)}\n")
        folder.write(run_folder.CHECKPOINT, json.dumps(rows).encode())
        folder.write(run_folder.CURVE, "".join(["env_steps,cost,train_seconds\n", *rows]).encode())
        if fate:
            return "the belt tore" if fate == "fails" else None
        gain, now = spec.problem.source.make_batch(1, fresh=True).envs[0].unwrapped.gain, next(_clock)
        summary = {"version": 1, "env_steps": steps, "train_seconds": now, "r_pen": now, "return": gain, "cost": 1}
        folder.write("policy.npz", str(now).encode())
        folder.write(run_folder.SUMMARY, json.dumps(summary).encode())
        folder.write(run_folder.DESCRIPTION, description)
        return None


class Desk:
    """A user's folder, with a simulator that reads gain.txt."""

    def __init__(self, folder, uri=None, storage=None):
        self.folder, self.uri, self.storage = folder, uri, storage and str(storage)
        (folder / "belt.py").write_text(SIMULATOR)
        (folder / "log.csv").write_text("episode,obs_0,action_0,cost\n0,0,0.5,1\n0,0,-0.5,1\n")
        self.set_gain(1)
        self._parse = functools.cache(lambda text: _parse("belt.py", base=folder))

    def set_gain(self, gain):
        (self.folder / "gain.txt").write_text(str(gain))

    def environment(self):
        return mock.patch.dict(os.environ, {"MLFLOW_TRACKING_URI": self.uri or ""})

    def prepare(self, out="out", seeds=(0,), steps=200, fates=None, methods=("ccil",), apart=False):
        """With `apart` the simulator is compared in a process of its own, as it always is for a user."""
        keys = {"name": "belt", "envs": ["belt.py"], "demos": "log.csv", "skip_checks": True, "methods": list(methods)}
        (self.folder / "belt.yaml").write_text(yaml.safe_dump(keys | {"seeds": list(seeds), "steps": steps}))
        with (
            self.environment(),
            mock.patch.object(EnvSource, "parse", lambda *_, **__: self._parse((self.folder / "belt.py").read_text())),
            contextlib.nullcontext() if apart else mock.patch.object(simulators, "_take_apart", _fingerprint),
        ):
            plan = Plan(self.folder / "belt.yaml", out=self.folder / out)
            job = QuickSweep(plan, plan.specs(False), self.storage)
        job.fates = fates or {}
        return job

    def sweep(self, *arguments, **options):
        job = self.prepare(*arguments, **options)
        job.run(None, None)
        return job

    def rows(self, out="out"):
        return {row["run"]: row for row in csv.DictReader((self.folder / out / "results.csv").read_text().splitlines())}

    def client(self, out="out"):
        return open_client(self.uri or f"sqlite:///{quote(str(self.folder / out))}/mlflow.db")

    def tracked(self, out="out"):
        client = self.client(out)
        return client.search_runs([client.get_experiment_by_name("belt").experiment_id])

    def scores(self, out="out"):
        return sorted(run.data.metrics["r_pen"] for run in self.tracked(out) if "r_pen" in run.data.metrics)
