"""Writes docs/settings.md from the settings' declarations: `python -m benchmarks.publish.settings_page`."""

import json
from collections.abc import Iterator
from typing import Any

from benchmarks.common import ROOT
from ccil_rllib.cli.values import flag_of
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.problem.demo_options import DemoOptions
from ccil_rllib.problem.problem import Problem, pose_problem
from ccil_rllib.settings.common import FLAGS, Settings
from ccil_rllib.settings.methods import CONTROLLER, METHODS, Method
from ccil_rllib.settings.recipes import planned_settings, resolve_settings

PAGE = ROOT / "docs" / "settings.md"
INTRODUCTION = """# Settings

Change one with `--set KEY=VALUE`, with its flag, in a [sweep file](sweeps.md), or with `config.training(KEY=VALUE)`.
A default written `a / b` is `a` under `fast` and `b` under `paper`. With "plan" it
[follows from the log](fast-recipe.md). For several costs, a number becomes `{NAME: number}`.

`python -m benchmarks.publish.settings_page` writes this page from the declarations in `ccil_rllib/settings/`.
"""
SECTIONS = [
    ("All methods", CONTROLLER, None),
    ("GAIL, LGAIL, CCIL, MALM and CVAG", METHODS["ccil"], CONTROLLER),
    *((METHODS[name].title, METHODS[name], METHODS["ccil"]) for name in ("lgail", "malm", "cvag")),
    *((METHODS[name].title, METHODS[name], CONTROLLER) for name in ("bc", "iq-learn")),
]
"""A title, a method, and the method whose section has the settings that the two share."""


def written(value: Any) -> str:
    return "none" if value is None else json.dumps(value, separators=(",", ":")).strip('"').removesuffix(".0")


def defaults(method: Method, problem: Problem) -> dict[str, str]:
    fast, paper = (resolve_settings(method, recipe, {}).model_dump(mode="json") for recipe in ("fast", "paper"))
    fast |= dict.fromkeys(planned_settings(method, "fast", {}, problem), "plan")
    return {name: " / ".join(dict.fromkeys(map(written, (fast[name], paper[name])))) for name in paper}


def section(title: str, method: Method, base: Method | None, problem: Problem) -> Iterator[str]:
    shared = defaults(base, problem) if base else {}
    yield f"## {title}\n\n| Setting | Default | Meaning |\n| --- | --- | --- |"
    for name, default in defaults(method, problem).items():
        if shared.get(name) != default:
            flag = f" (`{flag_of(name)}`)" if name in FLAGS and not base else ""
            meaning = (
                "" if base and name in Settings.model_fields else method.settings_class.model_fields[name].description
            )
            yield f"| `{name}`{flag} | {default} | {' '.join((meaning or '').split()).rstrip('.')} |"
    yield ""


def page() -> str:
    """Which settings the plan chooses is found by planning a run on the delivery example."""
    method, example = METHODS["ccil"], ROOT / "examples" / "delivery"
    source, settings = EnvSource.parse(f"{example}.py"), resolve_settings(method, "fast", {})
    problem = pose_problem(method, settings, source, f"{example}.csv", DemoOptions(skip_checks=True))
    return "\n".join([INTRODUCTION, *(line for each in SECTIONS for line in section(*each, problem))])


if __name__ == "__main__":
    PAGE.write_text(page())
