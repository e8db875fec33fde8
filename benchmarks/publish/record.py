"""Copy a sweep's rows into `docs/results/NAME.csv`, each with the config, commit and processor that made it.

    python -m benchmarks.publish.record runs/fast tune_configs/fast.yaml grid

A method's runs of a task are copied with all their seeds or not at all, so that a mean is of one commit.
"""

import argparse
import subprocess
from pathlib import Path

import pandas as pd

from benchmarks.common import RESULTS
from ccil_rllib.files import write_text
from ccil_rllib.runs.folder.run_folder import read_summary
from ccil_rllib.sweeps.folder.sweep_folder import RUNS
from ccil_rllib.sweeps.planned_runs import Plan

_CELL = ["env", "method"]


def _read(path: Path) -> pd.DataFrame:
    """As text, so that no digit changes on the way."""
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def replace_rows(path: Path, rows: pd.DataFrame, key: list[str]) -> None:
    """Put `rows` in place of the file's rows that have the same key."""
    if path.exists():
        old = _read(path)
        rows = pd.concat([old[~old.set_index(key).index.isin(rows.set_index(key).index)], rows])
    write_text(path, rows.sort_values(key, kind="stable").to_csv(index=False, lineterminator="\n"))


def short_name(commit: str) -> str:
    return subprocess.check_output(["git", "rev-parse", "--short", commit], text=True, cwd=RESULTS).strip()


def record(sweep: Path, config: Path, target: Path, commit: str) -> int:
    """Returns the number of runs copied. Failed runs are rows like any other."""
    rows, planned = _read(sweep / "results.csv"), Plan(config).runs
    rows = rows[rows["run"].isin(list(planned))]
    done = set(rows["run"])
    waiting = [(run.source.label, run.method.name) for name, run in planned.items() if name not in done]
    rows = rows[~rows.set_index(_CELL).index.isin(waiting)]
    processors = [
        read_summary(sweep / RUNS / name).get("processor", "") if status == "finished" else ""
        for name, status in rows[["run", "status"]].to_numpy()
    ]
    if len(rows):
        replace_rows(target, rows.assign(config=config.name, commit=commit, processor=processors), _CELL)
    return len(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sweep", type=Path, help="the sweep's folder")
    parser.add_argument("config", type=Path, help="the file that lists all the seeds")
    parser.add_argument("name", help="of the CSV file to add to")
    parser.add_argument("--commit", default="HEAD", help="that the sweep ran on")
    given = parser.parse_args()
    count = record(given.sweep, given.config, RESULTS / f"{given.name}.csv", short_name(given.commit))
    print(f"Recorded {count} runs.")
