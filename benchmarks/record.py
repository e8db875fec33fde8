"""Copy a sweep's complete tasks into `docs/results/NAME.csv`, and note in `sources.csv` what made them.

    python -m benchmarks.record runs/fast tune_configs/fast.yaml grid

A task is copied whole or not at all, so that its runs share a commit.
"""

import argparse
import subprocess
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.common import RESULTS
from ccil_rllib.files import write_text
from ccil_rllib.records.run_folder import read_summary
from ccil_rllib.records.sweep_folder import RUNS
from ccil_rllib.sweeps.planned_runs import Plan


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


def note_source(target: Path, summaries: dict[str, list[dict[str, Any]]], config: str, commit: str) -> None:
    """`summaries` are those of each task's finished runs, which name the processors that ran them."""
    used = ["; ".join(sorted({run.get("processor", "unknown") for run in runs})) for runs in summaries.values()]
    source = {"file": target.name, "env": list(summaries), "config": config, "commit": commit, "processor": used}
    replace_rows(target.with_name("sources.csv"), pd.DataFrame(source), ["file", "env"])


def record(sweep: Path, config: Path, target: Path, commit: str) -> list[str]:
    """Returns the tasks copied. Failed runs are rows like any other."""
    rows, planned = _read(sweep / "results.csv"), Plan(config).runs
    rows = rows[rows["run"].isin(list(planned))]
    done = set(rows["run"])
    rows = rows[~rows["env"].isin([run.source.label for name, run in planned.items() if name not in done])]
    summaries: dict[str, list[dict[str, Any]]] = {task: [] for task in rows["env"]}
    for task, name in rows.loc[rows["status"] == "finished", ["env", "run"]].to_numpy():
        summaries[task].append(read_summary(sweep / RUNS / name))
    if summaries:
        replace_rows(target, rows, ["env"])
        note_source(target, summaries, config.name, commit)
    return list(summaries)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sweep", type=Path, help="the sweep's folder")
    parser.add_argument("config", type=Path, help="the file that lists all of a task's runs")
    parser.add_argument("name", help="of the CSV file to add to")
    parser.add_argument("--commit", default="HEAD", help="that the sweep ran on")
    given = parser.parse_args()
    print(
        "Recorded:",
        *record(given.sweep, given.config, RESULTS / f"{given.name}.csv", short_name(given.commit)) or ["nothing"],
    )
