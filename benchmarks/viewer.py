"""How long `ccil ui` takes to show a sweep of 420 runs whose MLflow store has yet to be built.

    python -m benchmarks.viewer

One real run is copied to every cell of the grid, with other scores and with its curve drawn out to `--rows` rows.
"""

import argparse
import contextlib
import itertools
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.common import print_table
from ccil_rllib.files import write_json
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.settings.recipes import METHODS
from ccil_rllib.sweeps.folder.sweep_folder import RUNS, Ledger
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.tasks.catalog import TASKS

_CCIL = [sys.executable, "-m", "ccil_rllib"]


def write_grid(run: Path, out: Path, rows: int) -> int:
    """Returns the number of points in all curves."""
    (description, summary), rng, ledger = run_folder.read_finished(run), np.random.default_rng(0), Ledger("grid")
    curve, steps = pd.read_csv(run / run_folder.CURVE).ffill().iloc[[-1] * rows], np.arange(1, rows + 1)
    for env, method, seed in itertools.product(TASKS, METHODS, range(5)):
        cell, name = {"env": env, "method": method, "seed": seed}, f"{env}-{method}-seed{seed}"
        folder = shutil.copytree(run, out / RUNS / name, ignore=shutil.ignore_patterns(run_folder.CHECKPOINT))
        own = (curve * rng.uniform(0.5, 1.5, curve.shape)).assign(env_steps=2400 * steps, train_seconds=2.5 * steps)
        own.to_csv(folder / run_folder.CURVE, index=False)
        write_json(folder / run_folder.DESCRIPTION, description | cell)
        write_json(folder / run_folder.SUMMARY, summary | cell | {"r_pen": rng.uniform(), "cost": rng.uniform(0, 50)})
        ledger.runs[name] = description | cell | {"variant": ""}
    SweepState(out, ledger, []).save()
    return len(ledger.runs) * int(curve.notna().sum().sum())


def _count_runs(address: str) -> int:
    query = json.dumps({"experiment_ids": ["1"], "max_results": 1000}).encode()
    ask = urllib.request.Request(f"{address}/api/2.0/mlflow/runs/search", query, {"Content-Type": "application/json"})
    return len(json.load(urllib.request.urlopen(ask))["runs"])


def time_viewer(out: Path) -> list[str]:
    start, times, link = time.perf_counter(), [0.0], None
    with subprocess.Popen([*_CCIL, "ui", str(out)], stdout=subprocess.PIPE, text=True) as viewer:
        assert viewer.stdout
        try:
            for line in viewer.stdout:
                times.append(time.perf_counter() - start)
                if link := re.search(r"http://[\d.:]+", line):
                    break
            assert link
            while viewer.poll() is None:
                with contextlib.suppress(OSError):
                    urllib.request.urlopen(f"{link[0]}/health")
                    break
                time.sleep(0.2)
            ready, top = time.perf_counter() - start, psutil.Process(viewer.pid)
            used = sum(sum(process.cpu_times()[:4]) for process in [top, *top.children(recursive=True)])
            assert _count_runs(link[0]) == 420
        finally:
            viewer.terminate()
    return [f"{seconds:.1f}" for seconds in (np.diff(times).max(), times[-1], ready, used)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--run", type=Path, help="a finished run to copy; by default a short one is trained")
    parser.add_argument("--rows", type=int, default=63, help="of each curve")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run, out = given.run or Path(scratch, "run"), Path(scratch, "grid")
        if not given.run:
            flags = ["--env=Hopper", "--method=ccil", "--steps=10000", f"--out={run}"]
            subprocess.run([*_CCIL, "train", *flags], check=True, stdout=subprocess.DEVNULL)
        print(f"{write_grid(run, out, given.rows):,} points")
        header = ["Store", "Longest silence, s", "Link printed, s", "MLflow answers, s", "Processor time, s"]
        print_table(header, ([store, *time_viewer(out)] for store in ("none", "up to date")))
