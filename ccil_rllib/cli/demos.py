"""`ccil demos`."""

from pathlib import Path
from typing import Annotated

import typer

from ccil_rllib.cli import options as o
from ccil_rllib.files import to_json

app = typer.Typer(help="Inspect and convert demonstrations.", no_args_is_help=True, rich_markup_mode=None)
Source = Annotated[str, typer.Argument(metavar="PATH_OR_TASK")]


@app.command()
def info(
    source: Source,
    env: Annotated[str | None, typer.Option(help="Also check them against this environment.")] = None,
    cost: o.Cost = None,
    json: o.Json = False,
    allow_pickle: o.AllowPickle = False,
) -> None:
    """Sizes, cost and return."""
    from ccil_rllib.envs.source import EnvSource
    from ccil_rllib.learning.recipes import METHODS
    from ccil_rllib.learning.settings import Settings
    from ccil_rllib.problems.problem import find_demonstrations, pose_problem

    demos = find_demonstrations(source, allow_pickle)
    if env:
        pose_problem(METHODS["ccil"], Settings(), EnvSource.parse(env, cost), demos)
    facts = {
        "episodes": len(demos.lengths),
        "steps": len(demos.costs),
        "obs_dim": demos.observations.shape[1],
        "action_dim": demos.actions.shape[1],
        "mean_cost": demos.mean_cost,
        "min_cost": float(demos.episode_costs.min()),
        "mean_return": demos.mean_return,
        "hash": demos.digest,
    }
    if json:
        typer.echo(to_json(facts), nl=False)
        return
    for name, value in facts.items():
        typer.echo(
            f"{name:12} {'no rewards' if value is None else f'{value:.6g}' if isinstance(value, float) else value}"
        )


@app.command()
def convert(
    source: Source,
    out: Annotated[Path, typer.Argument(help="Ends in .csv, .parquet, .npz or .hdf5; or a new Minari folder.")],
    to: Annotated[str | None, typer.Option(help="csv, parquet, npz, hdf5 or minari, whatever the name.")] = None,
    allow_pickle: o.AllowPickle = False,
) -> None:
    """Write the demonstrations in another format."""
    from ccil_rllib.demos.formats import save_demonstrations
    from ccil_rllib.problems.problem import find_demonstrations

    demos = find_demonstrations(source, allow_pickle)
    save_demonstrations(demos, out, to)
    typer.echo(f"Wrote {len(demos.lengths)} episodes to {out}")
