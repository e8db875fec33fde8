"""Does resemblance rank checkpoints as the true return does? Give the folders of runs of the adversarial methods."""

import sys
from pathlib import Path

import pandas as pd

from benchmarks.common import print_table
from ccil_rllib.runs.folder import run_folder


def validations(folder: Path) -> pd.DataFrame:
    """They record the return but never use it."""
    summary, played = run_folder.read_finished(folder)[1], run_folder.validated(run_folder.read_curve(folder))
    table = pd.DataFrame(played)
    return table.assign(env=summary["env"], share=table["return"] / summary["expert_return"])


def row(task: str, own: pd.DataFrame) -> list[str]:
    rank = own["share"].corr(own["resemblance"], method="spearman")
    return [task, str(len(own)), f"{own['share'].min():.2f} to {own['share'].max():.2f}", f"{rank:.2f}"]


if __name__ == "__main__":
    tasks = pd.concat(validations(Path(folder)) for folder in sys.argv[1:]).groupby("env")
    print_table(["Task", "Checkpoints", "R/R_E", "Spearman"], (row(str(task), own) for task, own in tasks))
