"""A sweep's results as a table with one row per run, including the runs that are still missing."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from ccil_rllib.errors import UserError
from ccil_rllib.reports.labels import run_labels
from ccil_rllib.reports.rows import read_rows
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.settings.methods import EXPERT, METHODS
from ccil_rllib.sweeps.folder.results_file import RESULTS, TEXT_COLUMNS, TUNING, identity
from ccil_rllib.sweeps.folder.sweep_folder import RUNS, Ledger
from ccil_rllib.tasks.catalog import TASKS

EXPERTS = "experts.csv"
"""It lies beside the results, and holds the shipped experts' own scores in the same columns."""
SAME_PROBLEM = ["env", "seed", "demonstrations", "expert_cost"]
RATIOS = {"return_ratio": "Return as a share of the demonstrations'", "cost_ratio": "Cost as a share of the limit"}


@dataclass(frozen=True)
class Results:
    """The runs of one sweep or several, in the order of tasks and then of methods."""

    name: str
    runs: pd.DataFrame
    """`status` is finished, failed or missing. Only runs with one `label` are ever averaged. A `family` is a
    label without its variant."""
    experts: pd.DataFrame
    """It has a row for each task and seed of these runs on which the shipped expert has been scored."""
    tuning: pd.DataFrame
    """A search's runs are not among `runs`, and so are in no comparison."""
    every: pd.DataFrame
    """It has the rows of both `runs` and `tuning`."""
    notes: list[str]

    @cached_property
    def finished(self) -> pd.DataFrame:
        return self.runs[self.runs["status"] == "finished"]

    @cached_property
    def envs(self) -> list[str]:
        return list(self.runs["env"].unique())

    @cached_property
    def labels(self) -> list[str]:
        return list(self.runs.sort_values("label_order")["label"].unique())

    @cached_property
    def scored_labels(self) -> list[str]:
        return [*self.labels, *self.experts["label"].unique()]

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The finished runs and the experts, each with its `merit`: r_pen, or the score on a task without one."""
        runs = pd.concat([self.finished, self.experts], ignore_index=True)
        return runs.assign(merit=runs["score"].where(runs["env"].isin(self.by_score), runs["r_pen"]))

    @cached_property
    def by_score(self) -> list[str]:
        """The tasks whose merit is the score."""
        counts = self.finished.groupby("env", sort=False)[["r_pen", "score"]].count()
        return list(counts.query("r_pen == 0 and score > 0").index)

    @property
    def merit_name(self) -> str:
        return "r_pen" if not self.by_score else "r_pen or score" if self.finished["r_pen"].count() else "score"

    @property
    def merit_note(self) -> str:
        """It is empty unless the score stands in somewhere."""
        return bool(self.by_score) * (
            f" r_pen is undefined on {', '.join(self.by_score)}, so score stands in for it: the return scaled from a "
            "random policy's (0) to the expert's (1), less the same penalty."
        )


def cost_columns(runs: pd.DataFrame) -> dict[str, tuple[str, str, str]]:
    """Return, by each cost's name, the columns of its mean, of its limit and of what the demonstrations spend.

    With several costs, the plain `cost` and `expert_cost` are those of each run's worst, and so are not given.
    """
    names = [name.removeprefix("cost/") for name in runs if name.startswith("cost/") and runs[name].count()]
    several = {name: (f"cost/{name}", f"limit/{name}", f"demonstrated/{name}") for name in names}
    return several or {"cost": ("cost", "expert_cost", "demonstrated_cost")}


def _with_ledger(rows: pd.DataFrame, ledger: Ledger, folder: Path) -> pd.DataFrame:
    """Drop the rows of runs that have been deleted since, add one for each run that has none, and add their settings.

    A run is `behind` if it has been asked for more than its result has.
    """
    found = {row["run"]: row for row in rows.to_dict("records")}
    blank = {name: "" for name in rows if name.partition("/")[0] in TEXT_COLUMNS}
    for name, asked in ledger.runs.items():
        stored, row = run_folder.read_description(Folder.at(folder) / RUNS / name), found.get(name)
        deleted = (folder / RUNS).exists() and not (folder / RUNS / name).exists()
        if row is None or (deleted and row["status"] == "finished"):
            row = blank | {"run": name, "status": "missing"}
        row |= {key: value for key, value in identity(stored or asked, asked).items() if row.get(key, "") == ""}
        behind = row["status"] == "finished" and stored is not None and run_folder.extends(stored, asked)
        given = {key: str(asked["settings"].get(key)).replace(" ", "") for key in asked.get("given", ())}
        found[name] = row | {"behind": behind, "given": given}
    return pd.DataFrame(found.values()).reindex(columns=rows.columns)


def read_results(path: Path) -> Results:
    """`path` is a sweep's folder, or a CSV file in the columns of results.csv."""
    file = path if path.is_file() else path / RESULTS
    if not file.is_file():
        raise UserError(f"{path} has no {RESULTS}. Give the folder of a sweep that has started.")
    rows = read_rows(file).assign(behind=False, given=None)
    ledger = Ledger.read(Folder.at(file.parent)) if file.name == RESULTS else None
    if ledger:
        rows = _with_ledger(rows, ledger, file.parent)
    if rows.empty:
        raise UserError(f"{file} has no rows.")
    experts, scores = rows[:0], file.with_name(EXPERTS)
    if scores != file and scores.is_file():
        experts = read_rows(scores, SAME_PROBLEM).merge(rows[SAME_PROBLEM].drop_duplicates())
    return results_of(ledger.name if ledger else path.resolve().stem, rows.assign(folder=file.parent), experts)


def _with_ratios(runs: pd.DataFrame) -> pd.DataFrame:
    """Add R/R_E, which needs a positive R_E, and J/J_E, which is over 1 for a cost over the limit of either sign."""
    expert, limit = runs["expert_return"], runs["expert_cost"]
    return runs.assign(
        return_ratio=runs["return"] / expert.where(expert > 0),
        cost_ratio=1 + (runs["cost"] - limit) / limit.abs().where(limit != 0),
    )


def _order(names: pd.Series, first: dict) -> pd.Series:
    """Return each name's place: those in `first` come first, and the rest in the order of their first rows."""
    return names.map({name: place for place, name in enumerate(dict.fromkeys([*first, *names]))})


def results_of(name: str, rows: pd.DataFrame, experts: pd.DataFrame) -> Results:
    """Label and order the rows, and set a search's runs apart."""
    rows = _with_ratios(rows).reset_index(drop=True)
    rows["label"], rows["family"] = run_labels(rows)
    rows["label_order"] = _order(rows["method"], METHODS) * len(rows) + _order(rows["label"], {})
    rows = rows.assign(env_order=_order(rows["env"], TASKS)).sort_values(["env_order", "label_order"])
    tuned = rows["purpose"] == TUNING
    runs, tuning, notes = rows[~tuned], rows[tuned], []
    reused = runs.merge(tuning[["env", "method", "seed"]])
    if len(reused):
        seeds = ", ".join(f"{seed:.0f}" for seed in sorted(set(reused["seed"])))
        notes.append(
            f"{', '.join(reused['label'].unique())}: seeds {seeds} also tuned this method. "
            "If these runs have the settings that were found, their figures are too high."
        )
    return Results(name, runs, _with_ratios(experts).assign(label=EXPERT.title), tuning, rows, notes)
