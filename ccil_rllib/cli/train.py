"""`ccil train` and `ccil expert`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ccil_rllib.cli import options as o
from ccil_rllib.cli import values
from ccil_rllib.cli.progress import RunDisplay, duration
from ccil_rllib.errors import TrainingError

if TYPE_CHECKING:
    from ccil_rllib.training.run_spec import RunSpec


def train(
    env: o.Env,
    method: Annotated[str, typer.Option(help="bc, gail, iq-learn, lgail, ccil, malm or cvag.")],
    demos: Annotated[str | None, typer.Option(metavar="PATH", help="Default: the task's expert's.")] = None,
    steps: o.Steps = None,
    seed: o.Seed = 0,
    recipe: Annotated[str, typer.Option(help="fast or paper.")] = "fast",
    workers: o.Workers = 0,
    set_: o.Set = None,
    out: Annotated[Path | None, typer.Option(help="The run's folder. Default: a new one in runs/.")] = None,
    cost: o.Cost = None,
    cost_limit: Annotated[float | None, typer.Option(help="Replaces the demonstrations' mean cost.")] = None,
    allow_pickle: o.AllowPickle = False,
) -> None:
    """Train one policy from demonstrations. The same command carries an interrupted run on."""
    from ccil_rllib.envs.source import EnvSource
    from ccil_rllib.learning.recipes import find_method, resolve_settings
    from ccil_rllib.problems.problem import pose_problem
    from ccil_rllib.training.local_run import default_folder
    from ccil_rllib.training.run_spec import RunSpec

    chosen, overrides = find_method(method), values.overrides(set_, steps=steps, cost_limit=cost_limit)
    settings = resolve_settings(chosen, recipe.lower(), overrides)
    problem = pose_problem(
        chosen, settings, EnvSource.parse(env, cost), demos, values.demo_options(None, None, allow_pickle)
    )
    spec = RunSpec(problem, chosen, recipe.lower(), seed, overrides, workers)
    _run(spec, out or default_folder(spec))


def expert(
    env: o.Env,
    out: Annotated[Path, typer.Option(help="The folder for the policy and its demonstrations.")],
    cost_limit: Annotated[
        float | None, typer.Option(help="On the mean episode cost. Default: the shipped expert's.")
    ] = None,
    steps: o.Steps = None,
    seed: o.Seed = 0,
    workers: o.Workers = 0,
    set_: o.Set = None,
    cost: o.Cost = None,
) -> None:
    """Train a constrained expert on the true reward, and record its demonstrations."""
    from ccil_rllib.envs.source import EnvSource
    from ccil_rllib.training.expert_run import expert_spec, record_expert

    overrides = values.overrides(set_, steps=steps, cost_limit=cost_limit)
    spec = expert_spec(EnvSource.parse(env, cost), seed, overrides, workers)
    _run(spec, out)
    typer.echo(f"Demonstrations: {record_expert(spec, out)}")


def _run(spec: "RunSpec", out: Path) -> dict[str, Any]:
    from ccil_rllib.training.local_run import claim, train_here
    from ccil_rllib.training.ray_session import output_to

    with claim(out, spec), output_to(out / "ray.log") as terminal:
        console, demonstrations = o.make_console(terminal), spec.problem.demonstrations
        console.print(f"{spec.method.title} on {spec.problem.source.label}, seed {spec.seed}, into {out}")
        if demonstrations:
            console.print(f"{demonstrations!r}, cost limit {spec.problem.limit:.4g}")
        try:
            with RunDisplay(console) as display:
                summary = train_here(spec, out, display.show)
        except TrainingError as error:
            kept = "The last good checkpoint is" if (out / "checkpoint.npz").exists() else "The log is"
            raise TrainingError(f"{error} {kept} in {out}.") from None
        console.print(f"Trained for {summary['env_steps']:,} steps in {duration(summary['train_seconds'])}.")
        if spec.method.name == "expert":
            summary["notes"] = [note for note in summary["notes"] if "r_pen" not in note]
        o.print_assessment(console, summary)
        console.print(f"Summary: {out / 'summary.json'}")
    return summary
