"""The docs' tables of `docs/results/cases.csv`. Each figure is a mean over seeds."""

import pandas as pd

from ccil_rllib.settings.recipes import RECIPE_VERSION

_FIRST_TUNING_SEED = 100
_HEADLINE = "point", "car", "opolo-hopper", "opolo-walker2d", "door", "lander", "van", "rover"


def _published(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[runs["seed"] < _FIRST_TUNING_SEED]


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


def _headline(runs: pd.DataFrame) -> list[list[str]]:
    shown = runs[runs["case"].isin(_HEADLINE) & (runs["changes"] == "") & (runs["recipe_version"] == RECIPE_VERSION)]
    return [row[:4] for row in _means(_published(shown))]


def _ablation(runs: pd.DataFrame) -> list[list[str]]:
    runs = runs[runs["seed"] >= _FIRST_TUNING_SEED]
    cells = {
        key: f"{earned.mean():.0%} ± {100 * earned.sem():.0f} at {runs.loc[earned.index, 'cost_share'].mean():.2f}"
        for key, earned in runs.groupby(["changes", "case"])["return_share"]
    }
    rows = [[change, case, cells["", case], cell] for (change, case), cell in cells.items() if change]
    return [["Change", "Case", "Default", "Changed"], *rows]


TABLES = {
    "all": lambda runs: _means(_published(runs)),
    "headline": _headline,
    "ablation": _ablation,
}
