"""What a report calls each run's method. Runs that differ by more than task and seed get different labels."""

import pandas as pd

from ccil_rllib.settings.recipes import METHODS


def _titles(methods: list[str]) -> dict[str, str]:
    """A user's FILE.py:NAME goes by its name alone, unless that would be another's too."""
    short = {name: METHODS[name].title if name in METHODS else name.rpartition(":")[2] for name in methods}
    taken = [title.lower() for title in short.values()]
    return {
        name: title if name in METHODS or taken.count(title.lower()) == 1 else name for name, title in short.items()
    }


def run_labels(rows: pd.DataFrame, behind: pd.Series) -> list[str]:
    """`behind` marks the results of runs that have since been asked for more, and have not got it yet."""
    # Another program's rows have no recipe, which is no cause to name ours, unless they share a method with ours.
    recipes = rows.groupby("method")["recipe"].nunique()
    several_recipes = len(set(rows["recipe"]) - {""}) > 1 or bool((recipes > 1).any())
    several_versions = rows.groupby(["method", "recipe"])["recipe_version"].transform("nunique") > 1
    versions = ("v" + rows["recipe_version"].replace("", "?")).where(several_versions, "")
    finished = behind.where(rows["status"] == "finished")
    mixed = finished.groupby([rows[key] for key in ("method", "recipe", "variant")]).transform("nunique") > 1
    parts = (
        rows["method"].map(_titles(list(rows["method"].unique()))),
        rows["recipe"] if several_recipes else [""] * len(rows),
        versions,
        rows["variant"],
        ["(not extended)" * bool(apart) for apart in behind & mixed],
    )
    return [" ".join(filter(None, words)) for words in zip(*parts, strict=True)]
