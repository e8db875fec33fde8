"""What `ccil demos` prints."""

from typing import Any

import typer
from rich.table import Table

from ccil_rllib.cli.options import make_console
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.files import to_json
from ccil_rllib.problem.checks.comparison import Comparison
from ccil_rllib.problem.checks.finding import span

_ROWS = 20


def _facts(demos: Demonstrations) -> dict[str, Any]:
    """With several costs, `mean_cost` and `min_cost` describe the first."""
    costs = {
        name: {"mean_cost": float(totals.mean()), "min_cost": float(totals.min()), "max_cost": float(totals.max())}
        for name, totals in demos.cost_totals.items()
    }
    return {
        "episodes": len(demos.lengths),
        "steps": len(demos.actions),
        "obs_dim": demos.observations.shape[1],
        "action_dim": demos.actions.shape[1],
        **next(iter(costs.values()), dict.fromkeys(("mean_cost", "min_cost", "max_cost"))),
        "mean_return": demos.mean_return,
        "hash": demos.digest,
        "costs": costs,
    }


def print_json(demos: Demonstrations, comparison: Comparison | None = None) -> None:
    findings = {"findings": [finding._asdict() for finding in comparison.findings]} if comparison else {}
    typer.echo(to_json(_facts(demos) | findings), nl=False)


def print_facts(demos: Demonstrations, comparison: Comparison | None = None) -> None:
    facts = _facts(demos)
    costs = facts.pop("costs")
    for key, value in facts.items():
        if key.endswith("_cost") and len(costs) > 1:
            value = ", ".join(f"{name} {figures[key]:.6g}" for name, figures in costs.items())
        elif value is None:
            value = "no rewards" if key == "mean_return" else "no costs"
        typer.echo(f"{key:12} {value:.6g}" if isinstance(value, float) else f"{key:12} {value}")
    if comparison:
        _print_comparison(comparison)


def _print_comparison(comparison: Comparison) -> None:
    table = Table("", "logged", "played", "logged starts", "resets", "", box=None, pad_edge=False)
    for signal in comparison.observations[:_ROWS] + comparison.others:
        ranges = [span(values) if len(values) else "" for values in signal.values]
        table.add_row(signal.name, *[*ranges, "", ""][:4], "<- amiss" * signal.amiss)
    console, played = make_console(), comparison.played
    console.width = max(console.width, 120) if not console.is_terminal else console.width
    console.print(f"\nAgainst {len(played.openings)} openings and {len(played.longer)} longer episodes:")
    console.print(table)
    if comparison.observations[_ROWS:]:
        console.print(f"Only {_ROWS} of the {len(comparison.observations)} observation columns are shown.")
    if not comparison.findings:
        console.print(" ".join(["Nothing is amiss.", *comparison.notes]))
