"""`ccil train` and `ccil expert`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ccil_rllib.cli import options as o
from ccil_rllib.cli import values
from ccil_rllib.cli.assessment import exit_unless_certified, print_assessment
from ccil_rllib.cli.failures import take_sigterm_back
from ccil_rllib.cli.progress import RunDisplay, checking, duration
from ccil_rllib.errors import TrainingError
from ccil_rllib.text import figure

if TYPE_CHECKING:
    from ccil_rllib.problem.problem import Problem
    from ccil_rllib.runs.run_spec import RunSpec

Certify = Annotated[
    bool, typer.Option("--certify", help="Go on until a policy passes a test on fresh episodes, or else exit with 3.")
]


def train(
    env: o.Env,
    method: Annotated[
        str, typer.Option(help="bc, gail, iq-learn, lgail, ccil, malm, cvag, or your own FILE.py:CLASS.")
    ],
    demos: o.Demos = None,
    steps: o.Steps = None,
    seed: o.Seed = 0,
    recipe: Annotated[str, typer.Option(help="fast or paper.")] = "fast",
    workers: o.Workers = 0,
    set_: o.Set = None,
    out: Annotated[Path | None, typer.Option(help="The run's folder. Default: a new one in runs/.")] = None,
    env_arg: o.EnvArgs = None,
    cost: o.Costs = None,
    cost_limit: o.CostLimits = None,
    episode_limit: o.EpisodeLimits = None,
    max_share_over: o.MaxShareOver = None,
    certify: Certify = False,
    max_episode_cost: o.MaxEpisodeCosts = None,
    confidence: o.Confidence = None,
    columns: o.Columns = None,
    demo_actions: o.DemoActions = None,
    skip_checks: o.SkipChecks = False,
    allow_pickle: o.AllowPickle = False,
    leave_out: o.LeaveOut = None,
    expert: Annotated[
        str | None, typer.Option(help="A controller to record and to ask: FILE.py:NAME or MODEL.onnx.")
    ] = None,
    memory: Annotated[bool, typer.Option("--memory", help="Give the policy a state, to act on the past.")] = False,
    metric: o.Metrics = None,
    vary: o.Vary = None,
    start: Annotated[Path | None, typer.Option("--from", metavar="RUN", help="Start from this run's policy.")] = None,
) -> None:
    """Train one policy from demonstrations or a controller. The same command carries an interrupted run on."""
    from ccil_rllib.settings.recipes import find_method, resolve_settings

    chosen = find_method(method)
    typer.echo(f"{chosen.title} on {env}, seed {seed}")

    from ccil_rllib.envs.simulators.copies import keeping_copies
    from ccil_rllib.policy.agents import load_agent
    from ccil_rllib.policy.policy import load_policy
    from ccil_rllib.problem.problem import pose_problem
    from ccil_rllib.runs.local_run import expert_in
    from ccil_rllib.runs.run_spec import RunSpec

    source = values.source(env, cost, env_arg)
    limits = values.limits(source.cost_names, cost_limit, episode_limit, max_share_over, max_episode_cost, confidence)
    flags = {"memory": memory or None, "metrics": values.metrics(metric), "vary": values.variations(vary)}
    overrides = values.overrides(set_, steps=steps, certify=certify or None, **limits, **flags)
    settings = resolve_settings(chosen, recipe.lower(), overrides)
    options = values.demo_options(columns, demo_actions, allow_pickle, skip_checks, leave_out)
    with keeping_copies():
        with checking():
            asked = expert_in(out, load_agent(expert, None, options.actions)) if expert else None
            first = load_policy(start) if start else None
            problem = pose_problem(chosen, settings, source, demos or None, options, asked, first)
        summary = _run(RunSpec(problem, chosen, recipe.lower(), seed, overrides, workers), out)
    exit_unless_certified(summary)


def expert(
    env: o.Env,
    out: Annotated[Path, typer.Option(help="The folder for the policy and its demonstrations.")],
    cost_limit: o.CostLimits = None,
    steps: o.Steps = None,
    seed: o.Seed = 0,
    workers: o.Workers = 0,
    set_: o.Set = None,
    env_arg: o.EnvArgs = None,
    cost: o.Costs = None,
    episode_limit: o.EpisodeLimits = None,
    max_share_over: o.MaxShareOver = None,
    max_episode_cost: o.MaxEpisodeCosts = None,
    confidence: o.Confidence = None,
) -> None:
    """Train a constrained expert on the true reward, and record its demonstrations.

    For the twelve tasks the limit defaults to the shipped expert's.
    """
    typer.echo(f"Expert on {env}, seed {seed}")

    from ccil_rllib.envs.simulators.copies import keeping_copies
    from ccil_rllib.runs.expert_run import expert_spec, record_expert

    source = values.source(env, cost, env_arg)
    limits = values.limits(source.cost_names, cost_limit, episode_limit, max_share_over, max_episode_cost, confidence)
    with keeping_copies():
        with checking():
            spec = expert_spec(source, seed, values.overrides(set_, steps=steps, **limits), workers)
        _run(spec, out)
        typer.echo(f"Demonstrations: {record_expert(spec, out)}")


def _describe(problem: "Problem") -> None:
    limits = [f"{name} limit {figure(limit)}" for name, limit in problem.limits.items() if limit is not None]
    facts = [repr(problem.demonstrations)] if problem.demonstrations else []
    typer.echo("\n".join([", ".join(facts + (limits or ["no cost limit"])), *problem.notes]))


def _run(spec: "RunSpec", out: Path | None) -> dict[str, Any]:
    _describe(spec.problem)

    from ccil_rllib.runs.local_run import claim, continuing, default_folder, train_here
    from ccil_rllib.runs.ray_session import output_to

    out = out or default_folder(spec)
    with claim(out, spec), output_to(out / "ray.log") as terminal:
        console = o.make_console(terminal)
        if note := continuing(spec, out).migration_note:
            console.print(note)
        if spec.problem.expert and not spec.method.asks_expert(spec.settings):
            console.print(f"{spec.method.title} does not ask the expert under these settings. It learns from the log.")
        if plan := spec.plan:
            pairs = (f"{key}={json.dumps(value, separators=(',', ':'))}" for key, value in plan.items())
            console.print(f"Plan, which --set overrides: {' '.join(pairs)}")
        console.print(f"Training into {out}")
        try:
            with RunDisplay(console) as display:

                def show(figures: dict[str, float]) -> None:
                    take_sigterm_back()
                    display.show(figures)

                summary = train_here(spec, out, show)
        except TrainingError as error:
            kept = "The last good checkpoint is" if (out / "checkpoint.npz").exists() else "The log is"
            raise TrainingError(f"{error} {kept} in {out}.") from None
        console.print(f"Trained for {summary['env_steps']:,} steps in {duration(summary['train_seconds'])}.")
        if spec.method.name == "expert":
            summary["notes"] = [note for note in summary["notes"] if "r_pen" not in note]
        print_assessment(console, summary)
        console.print(f"Summary: {out / 'summary.json'}")
        if summary.get("certified"):
            console.print(f"Certificate: {out / 'certificate.html'}")
    return summary
