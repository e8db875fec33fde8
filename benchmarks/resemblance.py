"""Does resemblance rank checkpoints as the true return does? Give the folders of runs, or of sweeps."""

import sys
from pathlib import Path

import pandas as pd

from benchmarks.common import print_table
from ccil_rllib.records import run_folder


def row(folder: Path) -> list[str]:
    """Over the run's exams, which record the return but never use it."""
    summary, exams = (
        run_folder.read_finished(folder)[1],
        pd.DataFrame(run_folder.examined(run_folder.read_curve(folder))),
    )
    shares = exams["return"] / summary["expert_return"]
    rank = shares.corr(exams["resemblance"], method="spearman")
    return [folder.name, str(len(exams)), f"{shares.min():.2f} to {shares.max():.2f}", f"{rank:.2f}"]


if __name__ == "__main__":
    runs = [path.parent for place in sys.argv[1:] for path in sorted(Path(place).rglob(run_folder.SUMMARY))]
    print_table(["Run", "Checkpoints", "R/R_E", "Spearman"], map(row, runs))
