"""What the benchmarks share: building a run, and printing a table with the hardware it came from."""

import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ccil_rllib.runs.processor import processor

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "docs" / "results"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def build_ccil(
    task: str, recipe: str, workers: int = 0, seed: int = 0, inputs: dict[str, Any] | None = None, **settings: Any
) -> Any:
    """`inputs` are the config's `imitation`."""
    from ccil_rllib.methods.ccil import CCILConfig

    config = CCILConfig().environment(task).imitation(recipe=recipe, **inputs or {}).training(**settings)
    return config.env_runners(num_env_runners=workers).debugging(seed=seed).build_algo()


def time_training(algorithm: Any, iterations: int) -> tuple[float, int]:
    """The seconds and the environment steps of its next iterations."""
    start, before = time.perf_counter(), algorithm.tracker.env_steps
    for _ in range(iterations):
        algorithm.train()
    return time.perf_counter() - start, algorithm.tracker.env_steps - before


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    """Markdown, each row as soon as it is measured."""
    print(f"\n{processor()}, {os.cpu_count()} cores\n")
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
