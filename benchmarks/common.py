"""What the benchmarks share: building a run, and printing a table with the hardware it came from."""

import os
import platform
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def build_ccil(task: str, recipe: str, workers: int = 0, **settings: Any) -> Any:
    from ccil_rllib.algorithms.ccil import CCILConfig

    config = CCILConfig().environment(task).imitation(recipe=recipe).training(**settings)
    return config.env_runners(num_env_runners=workers).build_algo()


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    """Markdown, each row as soon as it is measured."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    print(f"\n{named[1] if named else platform.processor()}, {os.cpu_count()} cores\n")
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
