"""What a report calls each run's method. Runs that differ by more than task and seed get different labels."""

import pandas as pd

from ccil_rllib.settings.methods import METHODS

_KINDS = {"true": "(or its clone)", "false": "(own policy)"}


def _titles(methods: list[str]) -> dict[str, str]:
    """A user's FILE.py:NAME goes by its name alone, unless that would be another's too."""
    short = {name: METHODS[name].title if name in METHODS else name.rpartition(":")[2] for name in methods}
    taken = [title.lower() for title in short.values()]
    return {
        name: title if name in METHODS or taken.count(title.lower()) == 1 else name for name, title in short.items()
    }


def run_labels(rows: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return each run's label, and the same without its variant. They name only differences that occur in the rows."""

    def differs(values: pd.Series, *among: str) -> pd.Series:
        return values.groupby([rows[key] for key in ("method", *among)]).transform("nunique") > 1

    recipe, version, kind = rows["recipe"], rows["recipe_version"], rows["keep_clone"]
    # Another program's rows have no recipe, which is no cause to name ours, unless they share a method with ours.
    several_recipes = len(set(recipe) - {""}) > 1 or differs(recipe).any()
    behind = rows["behind"] & differs(rows["behind"].where(rows["status"] == "finished"), "recipe", "variant")
    # A baseline's version is the digest of its code, and each task has its own controller.
    is_baseline = recipe.eq("") & ~rows["method"].isin(list(METHODS))
    several_versions = differs(version, "recipe", "env").where(is_baseline, differs(version, "recipe"))
    parts = (
        rows["method"].map(_titles(list(rows["method"].unique()))),
        recipe * int(several_recipes),
        ("v" + version.replace("", "?")).where(several_versions, ""),
        rows["variant"],
        kind.map(_KINDS).fillna("").where(differs(kind, "recipe", "recipe_version", "variant"), ""),
        behind.map({True: "(not extended)", False: ""}),
    )
    labels = [" ".join(filter(None, words)) for words in zip(*parts, strict=True)]
    return labels, [" ".join(filter(None, words)) for words in zip(*parts[:3], *parts[4:], strict=True)]
