"""`ccil demos`."""

import contextlib
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ccil_rllib.cli import options as o
from ccil_rllib.cli import values
from ccil_rllib.cli.progress import checking
from ccil_rllib.errors import UserError, warn

if TYPE_CHECKING:
    from ccil_rllib.demos.demonstrations import Demonstrations
    from ccil_rllib.problem.demo_options import DemoOptions
    from ccil_rllib.problem.fitting import Fitted

app = typer.Typer(help="Record, inspect and convert demonstrations.", no_args_is_help=True, rich_markup_mode=None)
_OUT = "Ends in .csv, .csv.gz, .parquet, .npz or .hdf5; or a new Minari folder."


@app.command(cls=o.Command)
def record(
    env: o.Env,
    policy: Annotated[str, typer.Option(help="FILE.py:FUNCTION, MODEL.onnx or a run's folder.")],
    out: Annotated[Path, typer.Option(help=_OUT)],
    episodes: Annotated[int, typer.Option(min=1)] = 25,
    seed: o.Seed = 0,
    deterministic: Annotated[bool, typer.Option("--deterministic", help="Take a run's likeliest action.")] = False,
    env_arg: o.EnvArgs = None,
    cost: o.Costs = None,
    demo_actions: Annotated[
        str | None,
        typer.Option(metavar="clip|unit", help="The controller is meant to be clipped, or it acts in [-1, 1]."),
    ] = None,
) -> None:
    """Play a controller, and save its episodes."""
    from rich.progress import track

    from ccil_rllib.cli.demos_display import print_facts
    from ccil_rllib.demos.formats import output_format, save_demonstrations
    from ccil_rllib.problem import recording

    output_format(out)
    console = o.make_console(sys.stderr)
    numbers = track(range(episodes), "Recording", console=console, transient=True, disable=not console.is_terminal)
    form = values.demo_options(None, demo_actions).actions
    demos = recording.record(values.source(env, cost, env_arg), policy, numbers, seed, deterministic, form)
    save_demonstrations(demos, out)
    print_facts(demos)
    typer.echo(f"Wrote {episodes} episodes to {out}")


@app.command(cls=o.Command)
@o.with_groups
def info(
    log: o.Log,
    flags: Annotated[Any, o.flags_of("cost_limit")],
    sources: Annotated[list[str] | None, typer.Argument(metavar="PATH_OR_TASK...")] = None,
    demos: Annotated[o.Many, typer.Option("--demos", metavar="PATH", help="The same as an argument.")] = None,
    env: Annotated[str | None, typer.Option(help="Compare them with episodes played in this environment.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw that comparison: .png, .svg or .pdf.")] = None,
    env_arg: o.EnvArgs = None,
    cost: o.Costs = None,
    json: o.Json = False,
) -> None:
    """Sizes, cost and return, and whether they fit an environment."""
    from ccil_rllib.cli import demos_display as display
    from ccil_rllib.envs.simulators.copies import keeping_copies
    from ccil_rllib.problem.checks.comparison import compare
    from ccil_rllib.problem.checks.plot import check_plot_path, draw
    from ccil_rllib.problem.checks.unlike import check_episodes
    from ccil_rllib.problem.limits import by_name

    if plot and not env:
        raise UserError("--plot draws a comparison with an environment: give --env too.")
    if plot:
        check_plot_path(plot)
    comparison = None
    # An environment's own printing must not spoil the JSON.
    with contextlib.redirect_stdout(sys.stderr), keeping_copies(), checking(lines=False):
        found, fitted = _read([*(sources or []), *(demos or [])], log, env, env_arg, cost)
        if fitted:
            names = fitted.source.cost_names
            given = by_name(flags(names).get("cost_limit"), names, "--cost-limit")
            comparison = compare(fitted, [name for name in found.cost_names if name not in given])
    (display.print_json if json else display.print_facts)(found, comparison)
    if comparison and plot:
        draw(comparison, plot)
        typer.echo(f"Plot: {plot}", err=json)
    if log.skip_checks:
        return
    if comparison:
        comparison.enforce()
    elif unlike := check_episodes(found):
        warn(unlike.text)


@app.command(cls=o.Command)
@o.with_groups
def convert(
    log: o.Log,
    sources: Annotated[list[str], typer.Argument(metavar="PATH_OR_TASK...")],
    out: Annotated[Path, typer.Argument(help=_OUT)],
    to: Annotated[str | None, typer.Option(help="csv, parquet, npz, hdf5 or minari, whatever the name.")] = None,
    env: Annotated[str | None, typer.Option(help="Write actions in this environment's units.")] = None,
    env_arg: o.EnvArgs = None,
    cost: o.Costs = None,
) -> None:
    """Write the demonstrations in another format, joined, and priced if --cost names a function."""
    from ccil_rllib.demos.formats import output_format, save_demonstrations

    output_format(out, to)
    demos, _ = _read(sources, log, env, env_arg, cost)
    save_demonstrations(demos, out, to)
    typer.echo(f"Wrote {len(demos.lengths)} episodes to {out}")


def _read(
    sources: list[str], options: "DemoOptions", env: str | None, env_arg: o.Many, cost: o.Many
) -> tuple["Demonstrations", "Fitted | None"]:
    from ccil_rllib.problem.demo_options import find_demonstrations
    from ccil_rllib.problem.fitting import fit_demonstrations, price_alone

    if not sources:
        raise UserError("Name the demonstrations: a file, a folder, a glob or a task.")
    if env:
        source = replace(values.source(env, cost, env_arg), one_per_process=options.skip_checks)
        fitted = fit_demonstrations(source, sources, options)
        for note in fitted.notes:
            typer.echo(note, err=True)
        return fitted.demonstrations, fitted
    if options.actions or env_arg:
        raise UserError(f"{'--demo-actions' if options.actions else '--env-arg'} needs --env.")
    return price_alone(sources, options, cost) if cost else find_demonstrations(sources, options), None
