"""Two workers against one, a run and a sweep on two cores against one, a trial's overhead, and a long run. Linux only.

Name some of `workers`, `run`, `sweep`, `overhead` and `long` to run only those.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from benchmarks.common import build_ccil, print_table
from ccil_rllib.runs.ray_session import ray_session

SWEEP = {"envs": ["Hopper"], "methods": ["gail", "ccil", "malm", "cvag"], "seeds": [0, 1], "steps": 100_000}


def resident_megabytes(process: Path = Path("/proc/self"), field: str = "VmRSS") -> float:
    return int((process / "status").read_text().partition(f"{field}:")[2].split()[0]) / 1024


def workers() -> Iterator[list[str]]:
    def speed(algorithm: Any) -> float:
        start = time.perf_counter()
        return algorithm.sample(4000).costs.size / (time.perf_counter() - start)

    with ray_session(cpus=3):  # both sets of workers exist at once, and sample in turns
        algorithms = [build_ccil("DoggoGoal1", "paper", count) for count in (1, 2)]
        speeds = np.median([[speed(algorithm) for algorithm in algorithms] for _ in range(9)], axis=0)
    yield [
        "Sampling DoggoGoal1, one worker and two",
        f"{speeds[0]:,.0f} and {speeds[1]:,.0f} steps/s: {speeds[1] / speeds[0]:.2f} times",
    ]


def trial_peak(session: int) -> float:
    """The most memory that a trial process of this session has held."""
    peaks = [0.0]
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if os.getsid(int(process.name)) == session and b"Trial" in (process / "cmdline").read_bytes():
                peaks.append(resident_megabytes(process, "VmHWM"))
        except (OSError, IndexError):  # it has just ended
            continue
    return max(peaks)


def on_cores(cores: int, module: str, *arguments: str) -> list[str]:
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    return ["taskset", "-c", allowed, sys.executable, "-m", module, *arguments]


def run() -> Iterator[list[str]]:
    """Batches of the planned size, after the warm start and the first two batches, which are unlike the rest.

    Validation is left out.
    """

    def speed(cores: int, workers: int) -> float:
        brief = "batch_size=16000", "validation_share=0", "warm_start_updates=500", "evaluation_episodes=1"
        flags = "--env=PointGoal1 --demos=benchmarks/demos/point.npz --method=ccil --steps=400000"
        flags += "".join(f" --set={setting}" for setting in brief)
        with tempfile.TemporaryDirectory() as folder:
            command = on_cores(cores, "ccil_rllib", "train", *flags.split(), f"--workers={workers}", f"--out={folder}")
            subprocess.run(command, check=True, capture_output=True)
            curve = pd.read_csv(Path(folder, "curve.csv"))[["env_steps", "train_seconds"]]
        steps, seconds = curve.iloc[-1] - curve.iloc[2]
        return steps / seconds

    one, two = speed(1, 0), speed(2, 2)
    yield [
        "Training PointGoal1, one core and two workers on two",
        f"{one:,.0f} and {two:,.0f} steps/s: {two / one:.2f} times",
    ]


def run_sweep(cores: int, **changes: object) -> tuple[float, pd.DataFrame, float]:
    """The command's seconds on so many cores, its results, and a trial's peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweep.yaml").write_text(yaml.safe_dump({**SWEEP, "max_concurrent": cores, **changes}))
        command = on_cores(cores, "ccil_rllib", "sweep", "sweep.yaml", "--out", "out")
        start, peak = time.perf_counter(), 0.0
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, start_new_session=True) as process:
            while process.poll() is None:
                peak = max(peak, trial_peak(process.pid))
                time.sleep(0.5)
        if process.returncode:
            raise SystemExit("The sweep failed.")
        return time.perf_counter() - start, pd.read_csv(Path(folder, "out/results.csv")), peak


def sweep() -> Iterator[list[str]]:
    (one, rows, peak), (two, _, _) = run_sweep(1), run_sweep(2)
    yield [f"{len(rows)} Hopper runs, one core and two", f"{one:.0f} and {two:.0f} s: {one / two:.2f} times"]
    yield ["Peak memory of a trial", f"{peak:.0f} MB"]


def overhead() -> Iterator[list[str]]:
    """With one evaluation episode, what is not training is overhead. The difference takes out the command's start."""
    brief = {
        "steps": 2000,
        "settings": {"evaluation_episodes": 1, "warm_start_updates": 1, "progress_weight": 0},
    }
    timed = [run_sweep(1, seeds=list(range(count)), **brief) for count in (1, 6)]
    few, many = (seconds - rows["train_seconds"].sum() for seconds, rows, _ in timed)
    each = (many - few) / (len(timed[1][1]) - len(timed[0][1]))
    yield ["Overhead on one core", f"{each:.1f} s a trial, and {few - each * len(timed[0][1]):.0f} s a sweep"]
    seconds, rows, _ = run_sweep(2, methods=["ccil"], seeds=[0], **brief)
    yield ["Overhead on two cores", f"{seconds - rows['train_seconds'].sum() - each:.0f} s a sweep"]
    start = time.perf_counter()
    subprocess.run(on_cores(1, "benchmarks.bare_sweep"), check=True, capture_output=True)
    yield ["Ray, MLflow and an empty trial that imports RLlib, on one core", f"{time.perf_counter() - start:.0f} s"]
    start = time.perf_counter()
    with subprocess.Popen(
        on_cores(1, "ccil_rllib", "train", "--env=Hopper", "--method=ccil"), stdout=subprocess.PIPE
    ) as train:
        assert train.stdout and train.stdout.readline()
        train.kill()
    yield ["The first line of `ccil train`", f"{time.perf_counter() - start:.1f} s"]


def long() -> Iterator[list[str]]:
    usual = 150_000
    algorithm, tenths = build_ccil("HalfCheetah", "fast", steps=10 * usual), []
    for tenth in range(1, 11):
        start = time.process_time()
        while algorithm.tracker.env_steps < tenth * usual:
            algorithm.train()
        tenths.append((usual / (time.process_time() - start), resident_megabytes()))
    for unit, values in zip(("steps/s", "MB"), zip(*tenths, strict=True), strict=True):
        yield [f"{10 * usual:,} steps of HalfCheetah, {unit} by tenths", " ".join(f"{v:,.0f}" for v in values)]


if __name__ == "__main__":
    parts = [
        part for part in (long, workers, run, sweep, overhead) if part.__name__ in sys.argv[1:] or not sys.argv[1:]
    ]
    print_table(["Measurement", "Result"], (row for part in parts for row in part()))
