"""How long each command takes on a finished sweep of 4 runs and on one of 420.

    python -m benchmarks.viewer

One real run is copied to every cell of the grid, with other scores and with its curve drawn out to `--rows` rows.
The first `ccil ui` has to build the MLflow store.
"""

import argparse
import json
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from ccil_rllib.files import write_json
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.sweeps.folder.sweep_folder import RUNS
from ccil_rllib.sweeps.planned_runs import Plan
from ccil_rllib.sweeps.sweep import Sweep

_CCIL = [sys.executable, "-m", "ccil_rllib"]
_GRIDS = {4: "envs: Hopper\nmethods: gail, ccil\nseeds: 0, 1", 420: "envs: all\nmethods: all\nseeds: 0, 1, 2, 3, 4"}


def write_grid(run: Path, file: Path, out: Path, rows: int) -> None:
    """Make `out` the finished sweep of that file."""
    plan, rng, summary = Plan(file, out=out), np.random.default_rng(0), run_folder.read_summary(run)
    specs = plan.specs(allow_pickle=False)
    state = Sweep(plan, specs).state
    curve, steps = pd.read_csv(run / run_folder.CURVE).ffill().iloc[[-1] * rows], np.arange(1, rows + 1)
    left_out = shutil.ignore_patterns(run_folder.CHECKPOINT, run_folder.FINGERPRINT)
    for name, description in state.ledger.runs.items():
        folder = shutil.copytree(run, out / RUNS / name, ignore=left_out)
        own = curve * (1 + rng.normal(0, 0.03, curve.shape).cumsum(0))
        own = own.assign(env_steps=2400 * steps, train_seconds=2.5 * steps, limit=curve["limit"])
        own.to_csv(folder / run_folder.CURVE, index=False)
        write_json(folder / run_folder.DESCRIPTION, description)
        scores = {"r_pen": rng.uniform(), "cost": rng.uniform(0, 50), "passed": bool(rng.uniform() < 0.8)}
        cell = {key: description[key] for key in ("env", "method", "seed")}
        write_json(folder / run_folder.SUMMARY, summary | cell | scores)
    Sweep(plan, specs).state.save()  # which also takes each task's fingerprint


def _view(out: Path, count: int) -> None:
    """Start `ccil ui`, and stop it once it has listed the runs."""
    with subprocess.Popen([*_CCIL, "ui", str(out)], stdout=subprocess.PIPE, text=True) as viewer:
        try:
            link = next(filter(None, (re.search(r"http://[\d.:]+", line) for line in viewer.stdout or ())))
            query = json.dumps({"experiment_ids": ["1"], "max_results": 1000}).encode()
            address, headers = f"{link[0]}/api/2.0/mlflow/runs/search", {"Content-Type": "application/json"}
            answer = urllib.request.urlopen(urllib.request.Request(address, query, headers))
            assert len(json.load(answer)["runs"]) == count
        finally:
            viewer.terminate()


def _seconds(arguments: list[str], count: int) -> str:
    """Return the command's time, and its processor time in brackets."""
    start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    if arguments[0] == "ui":
        _view(Path(arguments[1]), count)
    else:
        subprocess.run([*_CCIL, *arguments], check=True, capture_output=True)
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return f"{time.perf_counter() - start:.1f} ({used:.1f})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--run", type=Path, help="a finished run to copy; by default a short one is trained")
    parser.add_argument("--rows", type=int, default=63, help="of each curve")
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the sweeps")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root, table = given.out or Path(scratch), []
        run = given.run or root / "run"
        root.mkdir(exist_ok=True)
        if not given.run:
            flags = ["--env=Hopper", "--method=ccil", "--steps=10000", "--set=keep_clone=false", f"--out={run}"]
            subprocess.run([*_CCIL, "train", *flags], check=False, stdout=subprocess.DEVNULL)
        for count, text in _GRIDS.items():
            file, out = root / f"grid{count}.yaml", root / f"grid{count}"
            file.write_text(f"{text}\nsteps: 150000\n")
            write_grid(run, file, out, given.rows)
            resume, view = ["sweep", str(file), f"--out={out}"], ["ui", str(out)]
            first = _seconds(view, count)
            _seconds(resume, count)  # which writes the files for TensorBoard
            commands = [*resume, "--dry-run"], resume, ["report", str(out)], view
            table.append([str(count), *(_seconds(command, count) for command in commands), first])
        print("Seconds, with the processor time in brackets")
        print_table(["Runs", "Dry run", "Resume", "Report", "ui", "First ui"], table)
