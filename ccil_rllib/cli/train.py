"""`ccil train` and `ccil expert`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from ccil_rllib.cli import options as o
from ccil_rllib.cli import values
from ccil_rllib.cli.assessment import NOT_CERTIFIED, print_assessment
from ccil_rllib.cli.progress import RunDisplay, checking, duration
from ccil_rllib.errors import UserError
from ccil_rllib.text import figure

if TYPE_CHECKING:
    from ccil_rllib.runs.run_spec import RunSpec


def train(
    flags: o.Training,
    log: o.Log,
    method: Annotated[str, typer.Option(help="bc, gail, iq-learn, lgail, ccil, malm, cvag, or FILE.py:CLASS.")],
    env: Annotated[str | None, typer.Option(help=o.ENV_HELP)] = None,
    no_simulator: Annotated[bool, o.switch("--no-simulator", "In place of --env: clone the log, untested.")] = False,
    demos: o.Demos = None,
    expert: Annotated[str | None, typer.Option(help="A controller to record and ask: FILE.py:NAME or .onnx.")] = None,
    out: Annotated[Path | None, typer.Option(help="The run's folder. Default: a new one in runs/.")] = None,
    start: Annotated[Path | None, typer.Option("--from", metavar="RUN", help="Start from this run's policy.")] = None,
    seed: o.Seed = 0,
    recipe: Annotated[str, typer.Option(help="fast or paper.")] = "fast",
    workers: o.Workers = 0,
    set_: o.Set = None,
    env_arg: o.EnvArgs = None,
    cost: o.Costs = None,
) -> None:
    """Train one policy from demonstrations or a controller, and exit with 3 if it does not pass.

    The same command carries an interrupted run on.
    """
    from ccil_rllib.settings.recipes import find_method

    if bool(env) == no_simulator or (env_arg and no_simulator):
        raise UserError("Give a simulator with --env and any --env-arg, or else --no-simulator to clone the log alone.")
    chosen = find_method(method)
    typer.echo(f"{chosen.title} on {env or 'the log alone'}, seed {seed}")

    from ccil_rllib.envs.simulators.copies import keeping_copies
    from ccil_rllib.problem.log_only import absent_simulator
    from ccil_rllib.runs.local_run import prepare

    source = values.source(env, cost, env_arg) if env else absent_simulator(cost or None)
    overrides = values.overrides(set_, **flags(source.cost_names))
    inputs = {"demos": demos or None, "options": log, "expert": expert, "start_from": start}
    with keeping_copies():
        with checking():
            spec = prepare(source, chosen, overrides, out, recipe=recipe.lower(), seed=seed, workers=workers, **inputs)
        summary = _run(spec, out)
    if summary.get("passed") is False or summary.get("certified") is False:
        raise typer.Exit(NOT_CERTIFIED)


def expert(
    flags: o.ExpertTraining,
    env: o.Env,
    out: Annotated[Path, typer.Option(help="The folder for the policy and its demonstrations.")],
    seed: o.Seed = 0,
    workers: o.Workers = 0,
    set_: o.Set = None,
    env_arg: o.EnvArgs = None,
    cost: o.Costs = None,
) -> None:
    """Train a constrained expert on the true reward, and record its demonstrations.

    For the twelve tasks the limit defaults to the shipped expert's.
    """
    typer.echo(f"Expert on {env}, seed {seed}")

    from ccil_rllib.envs.simulators.copies import keeping_copies
    from ccil_rllib.problem.experts import training_settings
    from ccil_rllib.runs.local_run import prepare
    from ccil_rllib.settings.methods import EXPERT

    source = values.source(env, cost, env_arg)
    overrides = training_settings(source.task) | values.overrides(set_, **flags(source.cost_names))
    with keeping_copies():
        with checking():
            spec = prepare(source, EXPERT, overrides, out, seed=seed, workers=workers)
        _run(spec, out)


def _run(spec: "RunSpec", out: Path | None) -> dict[str, Any]:
    from ccil_rllib.runs import expert_run, local_run
    from ccil_rllib.runs.folder import run_folder
    from ccil_rllib.runs.ray_session import output_to

    out, is_expert = out or local_run.default_folder(spec), spec.method.name == "expert"
    with local_run.claim(out, spec, expert_run.FILES if is_expert else ()), output_to(out / local_run.LOG) as terminal:
        console = o.make_console(terminal)
        _describe(console, local_run.continuing(spec, out))
        console.print(f"Training into {out}")
        try:
            with RunDisplay(console) as display:
                summary = local_run.train_here(spec, out, display.show, console.print)
        except UserError:
            raise
        except BaseException as error:
            if (out / run_folder.CHECKPOINT).exists():
                error.add_note(f"The same command carries on from the last good checkpoint, in {out}.")
            else:
                error.add_note(f"Nothing was saved yet, so the same command starts again. The log is in {out}.")
            raise
        if is_expert:
            summary["notes"] = [note for note in summary["notes"] if "r_pen" not in note]
        if summary.get("untested"):
            console.print("\n".join(summary["notes"]))
        else:
            console.print(f"Trained for {summary['env_steps']:,} steps in {duration(summary['train_seconds'])}.")
            print_assessment(console, summary)
        console.print(f"Summary: {out / run_folder.SUMMARY}")
        if summary.get("certified"):
            console.print(f"Certificate: {out / run_folder.CERTIFICATE_PAGE}")
        if is_expert:
            console.print(f"Demonstrations: {expert_run.record_expert(spec, out)}")
    return summary


def _describe(console: Console, spec: "RunSpec") -> None:
    """Say what is about to be trained, and all that was decided for the user."""
    problem = spec.problem
    facts = [repr(problem.demonstrations)] if problem.demonstrations else []
    limits = [f"{name} limit {figure(limit)}" for name, limit in problem.limits.items() if limit is not None]
    lines = [", ".join(facts + (limits or ["no cost limit"])), *problem.notes, spec.migration_note]
    if problem.expert and not spec.method.asks_expert(spec.settings):
        lines.append(f"{spec.method.title} does not ask the expert under these settings. It learns from the log.")
    if "steps" in spec.plan:
        lines.append(f"The plan, which is in run.json, is for {spec.plan['steps']:,} steps. --set overrides it.")
    console.print("\n".join(filter(None, lines)))
