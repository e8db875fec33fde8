"""The docs' tables of `docs/results/cases.csv`. Each figure is a mean over seeds."""

import pandas as pd

from benchmarks.common import RESULTS
from ccil_rllib.evaluation.metrics import penalty
from ccil_rllib.learning.recipes import RECIPE_VERSION

_FIRST_TUNING_SEED = 100
_HEADLINE = "point", "car", "opolo-hopper", "opolo-walker2d", "door", "lander", "van", "rover"


def _published(runs: pd.DataFrame, short: bool) -> pd.DataFrame:
    return runs[(runs["seed"] < _FIRST_TUNING_SEED) & (runs["case"].str.endswith("-150k") == short)]


def _means(runs: pd.DataFrame) -> list[list[str]]:
    rows = [
        ["Case", "Seeds", "Return", "Cost / limit", "Lowest return", "Runs within", "Clone kept", "Steps", "Minutes"]
    ]
    for (case, changes, version), own in runs.groupby(["case", "changes", "recipe_version"]):
        mean, counts = own.mean(numeric_only=True), (own["cost_share"] <= 1, own["policy_origin"] == "clone")
        shares = f"{mean['return_share']:.0%}", f"{mean['cost_share']:.2f}", f"{own['return_share'].min():.0%}"
        effort = f"{round(mean['env_steps'], -4):,.0f}", f"{mean['train_seconds'] / 60:.1f}"
        name = f"{case} {changes}".strip() + ("" if version == RECIPE_VERSION else f", version {version}")
        rows.append([name, str(len(own)), *shares, *(str(count.sum()) for count in counts), *effort])
    return rows


def _short(runs: pd.DataFrame) -> list[list[str]]:
    """Beside BC's runs in the grid. The last row is of all tasks, with no run's r_pen counted above 1."""
    runs, grid = _published(runs, short=True), pd.read_csv(RESULTS / "grid.csv")
    charged = runs["cost_share"].map(lambda share: penalty({"cost": share}, {"cost": 1.0}))
    runs = runs.assign(r_pen=runs["return_share"] - charged)
    clones = grid[grid["method"] == "bc"]

    def row(name: str, own: pd.DataFrame, cloned: pd.DataFrame, cap: float | None) -> list[str]:
        counts = own["cost_share"] <= 1, own["policy_origin"] == "clone"
        scores = (f"{each['r_pen'].clip(upper=cap).mean():.2f}" for each in (own, cloned))
        return [name, *scores, *(f"{count.sum()} of {len(own)}" for count in counts)]

    tasks = runs.groupby(runs["case"].str.removesuffix("-150k"))
    return [
        ["Task", "CCIL's r_pen", "BC's", "Runs within", "Clone kept"],
        *(row(str(task), own, clones[clones["env"] == task], None) for task, own in tasks),
        row("All, capped at 1", runs, clones, 1),
    ]


def _headline(runs: pd.DataFrame) -> list[list[str]]:
    shown = runs[runs["case"].isin(_HEADLINE) & (runs["changes"] == "") & (runs["recipe_version"] == RECIPE_VERSION)]
    return [row[:4] for row in _means(_published(shown, short=False))]


def _ablation(runs: pd.DataFrame) -> list[list[str]]:
    runs = runs[runs["seed"] >= _FIRST_TUNING_SEED]
    cells = {
        key: f"{earned.mean():.0%} ± {100 * earned.sem():.0f} at {runs.loc[earned.index, 'cost_share'].mean():.2f}"
        for key, earned in runs.groupby(["changes", "case"])["return_share"]
    }
    rows = [[change, case, cells["", case], cell] for (change, case), cell in cells.items() if change]
    return [["Change", "Case", "Default", "Changed"], *rows]


TABLES = {
    "all": lambda runs: _means(_published(runs, short=False)),
    "short": _short,
    "headline": _headline,
    "ablation": _ablation,
}
