"""The docs' tables of `docs/results/cases.csv`. Each figure is a mean over seeds."""

import pandas as pd

from ccil_rllib.settings.recipes import RECIPE_VERSION

_FIRST_TUNING_SEED = 100
_HEADLINE = {
    "van": "A van with a fuel budget",
    "rover": "A rover with a battery and a heat budget",
    "lander": "A lunar lander's rule-based pilot",
    "door": "A robot hand that opens a door, from a person",
    "opolo-hopper": "A hopping robot, from four episodes",
    "opolo-walker2d": "A walking robot, from four episodes",
    "point": "A robot that steers round hazards",
    "car": "A car that steers round hazards",
}


def _published(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[(runs["seed"] < _FIRST_TUNING_SEED) & (runs["changes"] == "")]


def _means(runs: pd.DataFrame) -> list[list[str]]:
    rows = [
        [
            "Case",
            "Seeds",
            "Return",
            "Cost / limit",
            "Worst return",
            "Runs within",
            "Passed",
            "Clone kept",
            "Steps",
            "Seconds",
        ]
    ]
    for (case, version), own in runs.groupby(["case", "recipe_version"]):
        mean, counts = (
            own.mean(numeric_only=True),
            (own["cost_share"] <= 1, own["passed"].astype(str) == "True", own["policy_origin"] == "clone"),
        )
        shares = f"{mean['return_share']:.0%}", f"{mean['cost_share']:.2f}", f"{own['return_share'].min():.0%}"
        if own["own_figure"].ne("").all():  # its return is a penalty, of which a share would mislead
            figures = own["own_figure"].astype(float)
            shares = f"figure {figures.mean():.2f}", shares[1], f"figure {figures.max():.2f}"
        elif mean["return"] < 0:
            shares = (
                f"{mean['return_share']:.1f} × the error",
                shares[1],
                f"{own['return_share'].max():.1f} × the error",
            )
        effort = f"{round(mean['env_steps'], -3):,.0f}", f"{mean['train_seconds']:.0f}"
        name = case + ("" if version == RECIPE_VERSION else f", version {version}")
        rows.append([name, str(len(own)), *shares, *(str(count.sum()) for count in counts), *effort])
    return rows


def _headline(runs: pd.DataFrame) -> list[list[str]]:
    shown = runs[runs["case"].isin(_HEADLINE) & (runs["recipe_version"] == RECIPE_VERSION)]
    header, *rows = ([*row[:4], row[8]] for row in _means(_published(shown)))
    by_case = {row[0]: row[1:] for row in rows}
    return [header, *([title, *by_case[case]] for case, title in _HEADLINE.items() if case in by_case)]


def _ablation(runs: pd.DataFrame) -> list[list[str]]:
    """Each change beside the default on the same seeds. The difference has its standard error."""
    rows = [["Change", "Case", "Default", "Changed", "Difference in return"]]
    usual = runs[runs["changes"] == ""].set_index(["case", "seed", "recipe_version"])
    for (change, case), own in runs[runs["changes"] != ""].groupby(["changes", "case"]):
        changed = own.set_index(usual.index.names)
        pair = usual.loc[changed.index], changed
        cells = (f"{each['return_share'].mean():.0%} at {each['cost_share'].mean():.2f}" for each in pair)
        points = 100 * (changed["return_share"] - pair[0]["return_share"])
        rows.append([change, case, *cells, f"{points.mean():+.1f} ± {points.sem():.1f}"])
    return rows


TABLES = {
    "all": lambda runs: _means(_published(runs)),
    "headline": _headline,
    "ablation": _ablation,
}
