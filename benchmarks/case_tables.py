"""The docs' tables of `docs/results/cases.csv`. Each figure is a mean over seeds."""

import pandas as pd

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


def _headline(runs: pd.DataFrame) -> list[list[str]]:
    shown = runs[runs["case"].isin(_HEADLINE) & (runs["changes"] == "") & (runs["recipe_version"] == RECIPE_VERSION)]
    return [row[:4] for row in _means(_published(shown, short=False))]


def _ablation(runs: pd.DataFrame) -> list[list[str]]:
    """A row for each change, and a column for each case."""
    runs = runs[runs["seed"] >= _FIRST_TUNING_SEED]
    cases = sorted(set(runs["case"]))

    def cell(own: pd.DataFrame) -> str:
        earned = own["return_share"]
        error = {1: "(one seed)", 2: "(two seeds)"}.get(len(own), f"± {100 * earned.sem():.0f}")
        return f"{earned.mean():.0%} {error} at {own['cost_share'].mean():.2f}" if len(own) else ""

    rows = [["Change", *cases]]
    for change, own in runs.groupby("changes"):
        rows.append([str(change) or "None", *(cell(own[own["case"] == case]) for case in cases)])
    return rows


TABLES = {
    "all": lambda runs: _means(_published(runs, short=False)),
    "short": lambda runs: _means(_published(runs, short=True)),
    "headline": _headline,
    "ablation": _ablation,
}
