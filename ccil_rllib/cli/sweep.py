"""`ccil sweep` and `ccil report`."""

import os
import shlex
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from ccil_rllib.cli import options as o
from ccil_rllib.cli.progress import RunDisplay, checking
from ccil_rllib.cli.sweep_ui import how_to_send
from ccil_rllib.collector import collect_nothing_at_exit
from ccil_rllib.errors import TrainingError
from ccil_rllib.files import exclusive

if TYPE_CHECKING:
    from ccil_rllib.sweeps.sweep import Sweep

_FAILURES_SHOWN, _NOT_CERTIFIED = 10, 3


def sweep(
    file: Annotated[Path, typer.Argument(help="A YAML file that lists envs, methods and seeds.")],
    flags: Annotated[Any, o.flags_of("metrics")],
    out: Annotated[Path | None, typer.Option(help="The sweep's folder. Default: runs/NAME.")] = None,
    address: Annotated[str | None, typer.Option(help="A Ray cluster; 'auto' on its head node.")] = None,
    storage: Annotated[str | None, typer.Option(help="A shared folder, s3://... or gs://...")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the file and list its runs.")] = False,
    allow_pickle: o.AllowPickle = False,
) -> None:
    """Run a grid or a search on Ray Tune, with MLflow. The same command resumes it."""
    with checking(lines=not dry_run):
        from ccil_rllib.sweeps.planned_runs import Plan

        plan = Plan(file, flags([]).get("metrics", ()), out)
        specs = plan.specs(allow_pickle)
    for env, note in {(s.problem.source.label, note): None for s in specs.values() for note in s.problem.notes}:
        typer.echo(f"{env}: {note}", err=True)
    if dry_run:
        samples = plan.file.search.samples if plan.file.search else 1
        names = [f"{name}, for each of {samples} suggestions" for name in plan.searched] or list(plan.runs)
        typer.echo("\n".join([*names, f"{samples * len(names)} runs"]))
        return
    from ccil_rllib.runs.ray_session import output_to
    from ccil_rllib.sweeps.folder.sweep_folder import LOG
    from ccil_rllib.sweeps.sweep import Sweep, claim

    collect_nothing_at_exit()
    out = plan.out
    with exclusive(out), claim(out):
        with RunDisplay(o.make_console(), "comparing with the runs that are there"):
            job = Sweep(plan, specs, storage)
        with output_to(out / LOG) as terminal:
            _run(job, address, o.make_console(terminal))


def _run(job: "Sweep", address: str | None, console: Console) -> None:
    from ccil_rllib.cli.sweep_display import SweepDisplay
    from ccil_rllib.sweeps.folder.sweep_folder import LIVE_PAGE

    state, out, where = job.state, job.out, shlex.quote(str(job.out))
    console.print(f"{job.file.name}: {state.total} runs, {state.to_do} to do, in {out}")
    console.print(
        f"Follow it in {out / LIVE_PAGE}, with ccil ui {where}, or with tensorboard --logdir {where}/tensorboard"
    )
    with SweepDisplay(console, job):
        job.run(address or os.environ.get("RAY_ADDRESS"), console.print)
    console.print(f"{state.total - state.to_do} of {state.total} runs finished: {out / 'results.csv'}")
    for name, cause in list(state.failures.items())[:_FAILURES_SHOWN]:
        console.print(f"  {name} failed{', and keeps its earlier result' * (name in state.results)}: {cause}")
    if job.publisher and job.publisher.shortfall:
        console.print(f"{job.publisher.shortfall} {how_to_send(job.tracking_uri)}")
    if state.to_do > len(state.failures):
        raise KeyboardInterrupt
    if job.search:
        seeds = {run["seed"] for run in state.ledger.runs.values()}
        console.print("\n".join(job.search.conclude(state.summaries, seeds)))
    with RunDisplay(console, "testing each task's best policy"):
        refused = job.file.certify_best and not job.search and not job.certify_best(console.print)
    console.print(f"Compare them: ccil report {where}")
    if state.failures:
        raise TrainingError(f"{len(state.failures)} of {state.total} runs failed. The same command tries them again.")
    if state.uncertified:
        console.print(f"No policy passed its test in: {textwrap.shorten(', '.join(state.uncertified), 400)}")
    if state.uncertified or refused:
        raise typer.Exit(_NOT_CERTIFIED)


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="A sweep's folder or a results CSV file, or several to join.")
    ],
    out: Annotated[Path | None, typer.Option(help="Default: DIR/report, of the first.")] = None,
    experts: Annotated[bool, typer.Option("--experts", help="Score the shipped experts too, for a ceiling.")] = False,
) -> None:
    """Compare methods: a table here, and an HTML page with PDF figures and CSV, Markdown and LaTeX tables."""
    from ccil_rllib.reports.report import write_report
    from ccil_rllib.sweeps.folder.sweep_folder import LEDGER

    for folder in folders if experts else ():
        from ccil_rllib.reports.ceiling import score_experts

        for line in score_experts(folder):
            typer.echo(line, err=True)
    out = out or (folders[0].parent if folders[0].is_file() else folders[0]) / "report"
    typer.echo(write_report(folders, out))
    typer.echo(f"\nReport: {out / 'index.html'}")
    if (out / "curves.png").exists():
        typer.echo(f"Plot of return and cost: {out / 'curves.png'}")
    for folder in folders:
        if (folder / LEDGER).exists():
            typer.echo(f"MLflow: ccil ui {shlex.quote(str(folder))}")
