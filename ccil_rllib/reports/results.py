"""A sweep's results as a table with one row per run, including the runs that are still missing."""

import io
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccil_rllib.errors import UserError
from ccil_rllib.reports.labels import run_labels
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.settings.recipes import EXPERT, METHODS
from ccil_rllib.sweeps.folder.sweep_folder import (
    COLUMNS,
    PER_COST,
    RESULTS,
    RUNS,
    TUNING,
    Ledger,
    read_description,
    recipe_version,
)
from ccil_rllib.tasks.catalog import TASKS
from ccil_rllib.text import FORMULA_STARTS, read_utf8

EXPERTS = "experts.csv"
"""Beside the results: the shipped experts' own scores, in the same columns."""
SAME_PROBLEM = ["env", "seed", "demonstrations", "expert_cost"]
RATIOS = {"return_ratio": "Return as a share of the demonstrations'", "cost_ratio": "Cost as a share of the limit"}
_TEXT = ["env", "method", "recipe", "status", "variant", "demonstrations", "run", "error", "verdict", "certified"]
_TEXT += ["recipe_version", "purpose", "policy_origin"]
_NUMBERS = [name for name in COLUMNS if name not in _TEXT]
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_REQUIRED = ["env", "method", "seed", "return", "cost", "r_pen", "r_rec", "cost_violation"]


@dataclass(frozen=True)
class Results:
    name: str
    runs: pd.DataFrame
    """`status` is finished, failed or missing. Only runs with one `label` are ever averaged."""
    folder: Path
    experts: pd.DataFrame
    """A row for each task and seed of these runs on which the shipped expert has been scored."""
    tuning: pd.DataFrame
    """A search's runs. They are not among `runs`, and so in no comparison."""
    notes: list[str]

    @property
    def finished(self) -> pd.DataFrame:
        return self.runs[self.runs["status"] == "finished"]

    @property
    def envs(self) -> list[str]:
        return list(self.runs["env"].unique())

    @property
    def labels(self) -> list[str]:
        order = {name: index for index, name in enumerate(METHODS)}
        return list(
            self.runs.sort_values("method", key=lambda names: names.map(order), kind="stable")["label"].unique()
        )

    @property
    def scored(self) -> pd.DataFrame:
        """The finished runs, and the experts as if they were a method."""
        runs = pd.concat([self.finished, self.experts]) if len(self.experts) else self.finished
        return runs.assign(merit=runs["score"].where(runs["env"].isin(self.by_score), runs["r_pen"]))

    @property
    def by_score(self) -> list[str]:
        """The tasks whose `merit` is the score, because they have no r_pen."""
        counts = self.finished.groupby("env", sort=False)[["r_pen", "score"]].count()
        return list(counts.index[(counts["r_pen"] == 0) & (counts["score"] > 0)])

    @property
    def merit_name(self) -> str:
        return "r_pen" if not self.by_score else "r_pen or score" if self.finished["r_pen"].notna().any() else "score"

    @property
    def merit_note(self) -> str:
        """Empty unless the score stands in somewhere."""
        if not self.by_score:
            return ""
        return (
            f" r_pen is undefined on {', '.join(self.by_score)}, so score stands in for it: the return scaled from a "
            "random policy's (0) to the expert's (1), less the same penalty."
        )

    @property
    def metrics(self) -> list[str]:
        """The columns of the user's own figures."""
        return [name for name in self.runs if name.startswith("metric_") and f"{name}_low" in self.runs]

    @property
    def scored_labels(self) -> list[str]:
        return self.labels + [EXPERT.title] * (len(self.experts) > 0)

    def cost_names(self, env: str) -> list[str]:
        """Empty if the task has one cost. With several, `cost` and `expert_cost` are those of each run's worst."""
        own = self.runs[self.runs["env"] == env]
        return [name.removeprefix("cost/") for name in own if name.startswith("cost/") and own[name].notna().any()]

    def expert_cost_rate(self, env: str) -> float:
        return self.finished.loc[self.finished["env"] == env, "expert_cost_rate"].mean()

    def curves(self, env: str, label: str) -> list[pd.DataFrame]:
        """Of each run that has one so far, finished or not."""
        own = self.runs[(self.runs["env"] == env) & (self.runs["label"] == label)]
        stored = [run_folder.read_curve(Path(run.folder, RUNS, run.run)) for run in own.itertuples() if run.run]
        curves = [pd.DataFrame(run_folder.validated(curve)) for curve in stored]
        return [curve for curve in curves if "cost" in curve]


def _number(text: str) -> float:
    """Exact, where pandas' own parser can be off in the last digit."""
    return float(text) if _NUMBER.fullmatch(text) else np.nan


def _title(text: str) -> str:
    """In any case, except for a cost's name or a metric's."""
    if text.strip().lower().startswith("metric_"):
        return "metric_" + text.strip()[len("metric_") :]
    kind, slash, name = text.strip().partition("/")
    return kind.lower() + slash + name


def _with_all_columns(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """And the names of those that hold numbers. Text that is absent is empty."""
    costs = [title.removeprefix("cost/") for title in rows if title.startswith("cost/")]
    own = [f"{key}/{name}" for name in costs for key in (*PER_COST, "demonstrated")]
    own += [title for title in rows if title.startswith("metric_")]
    text = _TEXT + [title for title in own if title.startswith("verdict/")]
    numbers = _NUMBERS + [title for title in own if title not in text]
    rows = rows.reindex(columns=text + numbers)
    rows[text] = rows[text].astype(object).fillna("")
    return rows, numbers


def read_rows(path: Path) -> pd.DataFrame:
    data = read_utf8(path)
    separator = max(",;\t", key=lambda mark: data.lstrip().partition(b"\n")[0].count(mark.encode()))
    try:
        rows = pd.read_csv(io.BytesIO(data), sep=separator, dtype=str, keep_default_na=False)
    except ValueError as error:
        raise UserError(f"Cannot read {path} as a table of results: {error}") from None
    rows = rows.rename(columns=_title).fillna("").map(str.strip)
    if (repeated := rows.columns[rows.columns.duplicated()]).size:
        raise UserError(f"{path} has two columns called {repeated[0]}. Remove one.")
    if missing := [name for name in _REQUIRED if name not in rows]:
        raise UserError(f"{path} needs a first row with one column each for {', '.join(missing)}, as in {RESULTS}.")
    rows = rows[(rows != "").any(axis=1)]
    rows, numeric = _with_all_columns(rows.assign(status=rows.get("status", "finished")))
    for name in numeric:
        rows[name] = rows[name].astype(object).fillna("")
        numbers = (rows[name].str.replace(",", ".") if separator == ";" else rows[name]).map(_number).astype(float)
        if (wrong := ~np.isfinite(numbers) & (rows[name] != "")).any():
            raise UserError(
                f"{path}, row {wrong.idxmax() + 1}, column {name}: '{rows[name][wrong].iloc[0]}' is not a number."
            )
        rows[name] = numbers
    rows[_TEXT] = rows[_TEXT].map(
        lambda text: text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS) else text
    )
    words = ["status", "certified", "purpose", "policy_origin"]
    rows[words] = rows[words].map(str.lower)
    rows["method"] = rows["method"].map(lambda name: name.lower() if name.lower() in [*METHODS, EXPERT.name] else name)
    if (wrong := ~rows["status"].isin(["finished", "failed"])).any():
        raise UserError(f"{path}, row {wrong.idxmax() + 1}: the status must be finished or failed.")
    key = SAME_PROBLEM if path.name == EXPERTS else ["env", "method", "variant", "recipe", "recipe_version", "seed"]
    if (twice := rows.duplicated(key)).any():
        raise UserError(f"{path}, row {twice.idxmax() + 1} repeats an earlier run. Remove it.")
    return rows


def _with_ledger(rows: pd.DataFrame, ledger: Ledger, folder: Path) -> list[dict[str, Any]]:
    """The rows, less those of runs that have been deleted since, and one for each run that has none."""
    kept = []
    for row in rows.to_dict("records"):
        if (asked := ledger.runs.get(row["run"])) is None:
            kept.append(row)
        elif row["status"] == "failed" or (folder / RUNS / row["run"]).exists() or not (folder / RUNS).exists():
            kept.append(row | {"recipe_version": row["recipe_version"] or recipe_version(asked)})
    done = {row["run"] for row in kept}
    return kept + [
        {**run, "run": name, "status": "missing", "recipe_version": recipe_version(run)}
        for name, run in ledger.runs.items()
        if name not in done
    ]


def _is_behind(name: str, ledger: Ledger, folder: Path) -> bool:
    stored = read_description(Folder.at(folder) / RUNS / name) if name in ledger.runs else None
    return stored is not None and run_folder.extends(stored, ledger.runs[name])


def read_results(path: Path) -> Results:
    """`path` is a sweep's folder, or a CSV file in the columns of results.csv."""
    file, folder = (path, path.parent) if path.is_file() else (path / RESULTS, path)
    if not file.is_file():
        raise UserError(f"{path} has no {RESULTS}. Give the folder of a sweep that has started.")
    rows, ledger = read_rows(file), Ledger.read(Folder.at(folder)) if file.name == RESULTS else None
    behind: set[str] = set()
    if ledger:
        rows, _ = _with_all_columns(pd.DataFrame(_with_ledger(rows, ledger, folder)))
        behind = {name for name in rows.loc[rows["status"] == "finished", "run"] if _is_behind(name, ledger, folder)}
    if rows.empty:
        raise UserError(f"{file} has no rows.")
    rows = rows.assign(folder=str(folder), behind=rows["run"].isin(behind))
    results = results_of(ledger.name if ledger else path.resolve().stem, rows, folder)
    return replace(results, experts=_experts(file, results.runs))


def results_of(name: str, rows: pd.DataFrame, folder: Path) -> Results:
    """A search's runs are set apart."""
    order = {name: index for index, name in enumerate(TASKS)}
    rows = rows.sort_values("env", key=lambda names: names.map(order), kind="stable").reset_index(drop=True)
    rows["label"], tuned = run_labels(rows, rows["behind"]), rows["purpose"] == TUNING
    runs, tuning, notes = rows[~tuned], rows[tuned], []
    if len(reused := runs.merge(tuning[["env", "method", "seed"]].drop_duplicates())):
        seeds = ", ".join(f"{seed:.0f}" for seed in sorted(set(reused["seed"])))
        notes.append(
            f"{', '.join(reused['label'].unique())}: seeds {seeds} also tuned this method. "
            "If these runs have the settings that were found, their figures are too high."
        )
    return Results(name, runs, folder, runs[:0], tuning, notes)


def _experts(file: Path, runs: pd.DataFrame) -> pd.DataFrame:
    path = file.with_name(EXPERTS)
    if path == file or not path.is_file():
        return runs[:0]
    problems = runs[SAME_PROBLEM].astype({"seed": float, "expert_cost": float}).drop_duplicates()
    return read_rows(path).merge(problems).assign(label=EXPERT.title)


def with_ratios(runs: pd.DataFrame) -> pd.DataFrame:
    """R/R_E and J/J_E. They are undefined unless the expert's figure is positive."""
    expert = runs[["expert_return", "expert_cost"]].astype(float)
    expert = expert.where(expert > 0)
    return runs.assign(
        return_ratio=runs["return"] / expert["expert_return"], cost_ratio=runs["cost"] / expert["expert_cost"]
    )


def paper_results() -> pd.DataFrame:
    """Table 2 of Shao et al. (2024), by (env, method). `r_pen_by_formula` follows from its other columns."""
    return pd.read_csv(Path(__file__).with_name("paper_results.csv"), index_col=["env", "method"])
