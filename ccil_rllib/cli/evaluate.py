"""`ccil evaluate`."""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ccil_rllib.cli import options as o
from ccil_rllib.cli import values
from ccil_rllib.cli.assessment import exit_unless_certified, print_assessment
from ccil_rllib.cli.progress import RunDisplay
from ccil_rllib.errors import UserError
from ccil_rllib.files import to_json, write_bytes

if TYPE_CHECKING:
    from ccil_rllib.runs.judged.judging import Subject


def evaluate(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A finished run's folder, or with --env FILE.py:NAME or MODEL.onnx.")
    ],
    episodes: Annotated[
        int | None, typer.Option(min=1, max=10**7, help="In each corner. Default: until they tell, or a cap.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Default: one that the summary did not use.")] = None,
    deterministic: Annotated[
        bool | None,
        typer.Option(
            "--deterministic/--sampled",
            help="Take the likeliest action, or draw one. Default: the form that the run tested.",
            show_default=False,
        ),
    ] = None,
    workers: Annotated[int, typer.Option(min=0, max=256, help="Processes that play. The result is the same.")] = 0,
    save: Annotated[Path | None, typer.Option(help="Write one row for each episode: .csv.")] = None,
    record: Annotated[Path | None, typer.Option(help="Write the steps as demonstrations.")] = None,
    video: Annotated[Path | None, typer.Option(help="Record the first episode: .mp4 or .gif.")] = None,
    env: Annotated[str | None, typer.Option(help="Default: the run's environment.")] = None,
    env_args: o.EnvArgs = None,
    costs: o.Costs = None,
    cost_limits: o.CostLimits = None,
    episode_limits: o.EpisodeLimits = None,
    max_share_over: o.MaxShareOver = None,
    max_episode_costs: o.MaxEpisodeCosts = None,
    confidence: o.Confidence = None,
    json: o.Json = False,
    metric: o.Metrics = None,
    vary: o.Vary = None,
    certify: Annotated[bool, typer.Option("--certify", help="Write a certificate to --out, or exit with 3.")] = False,
    out: Annotated[Path | None, typer.Option(help="A folder for the figures, the plot and any certificate.")] = None,
    demos: o.Demos = None,
    columns: o.Columns = None,
    demo_actions: o.DemoActions = None,
    skip_checks: o.SkipChecks = False,
    allow_pickle: o.AllowPickle = False,
    leave_out: o.LeaveOut = None,
) -> None:
    """Return and cost on fresh episodes, and whether a policy or controller keeps to its limits.

    A run's defaults are its own. A controller takes its limits from --demos or --cost-limit.
    """
    from ccil_rllib.demos.formats import output_format
    from ccil_rllib.envs.simulators.copies import keeping_copies
    from ccil_rllib.play.video import record_video
    from ccil_rllib.policy.agents import load_agent, names_controller
    from ccil_rllib.runs.folder import run_folder
    from ccil_rllib.runs.folder.finished_run import FinishedRun
    from ccil_rllib.runs.judged import judging

    run = None if names_controller(str(folder)) else FinishedRun.open(folder)
    if run and demos:
        raise UserError("--demos is for a controller. A run is compared with the demonstrations that it learned from.")
    if not (run or env):
        raise UserError(f"To play {folder}, give its simulator with --env.")
    if certify and (not out or episodes or save or record):
        raise UserError(
            "--certify needs --out DIR, where it lists its episodes. Give no --episodes, --save or --record."
        )
    if save and save.suffix.lower() != ".csv":
        raise UserError(f"--save writes CSV, so its name must end in .csv, not '{save.suffix}'.")
    if record:
        output_format(record, None)
    own_files = [out / run_folder.SUMMARY, out / run_folder.RESEMBLANCE_PLOT] if out and not certify else []
    values.check_new(save, record, video, *own_files)
    with contextlib.redirect_stdout(sys.stderr):  # an environment's own printing must not spoil the JSON
        arguments, varied = values.env_args(env_args), values.variations(vary)
        source = run.source(env, costs, arguments, varied) if run else values.source(env or "", costs, env_args)
        limits = cost_limits, episode_limits, max_share_over, max_episode_costs, confidence
        given = values.overrides(
            None, metrics=values.metrics(metric), vary=varied, **values.limits(source.cost_names, *limits)
        )
        if run:
            subject = judging.of_run(folder, run, source, given, seed, deterministic)
        else:
            options = values.demo_options(columns, demo_actions, allow_pickle, skip_checks, leave_out)
            agent = load_agent(str(folder), None, options.actions)
            with keeping_copies():
                subject = judging.of_controller(agent, source, demos or None, options, given, seed, deterministic)
        series = subject.series
        if certify and out:
            judging.check_certificate_folder(subject, out)
        if video:
            record_video(series.policy, series.source, video, series.seed, series.deterministic)
        result: dict[str, Any]
        if certify and out:
            with RunDisplay(o.make_console(sys.stderr), "testing"):
                result = judging.certify_into(subject, out, workers) | {"simulator_changes": []}
        else:
            result = _assessed(subject, episodes, workers, save, record, out)
    result["notes"] += subject.notes
    facts = {"env": series.source.label, "env_args": series.source.env_args, "seed": series.seed}
    result = facts | {"deterministic": result["form"] == "deterministic"} | result
    if own_files:
        write_bytes(own_files[0], to_json(result | {"version": run_folder.VERSION}).encode())
    if json:
        typer.echo(to_json(result), nl=False)
    else:
        print_assessment(o.make_console(), result)
        page = out / run_folder.CERTIFICATE_PAGE if out and result.get("certified") else None
        for what, path in (
            ("Episodes", save),
            ("Steps", record),
            ("Video", video),
            ("Figures", out),
            ("Certificate", page),
        ):
            if path:
                typer.echo(f"{what}: {path}")
    exit_unless_certified(result)


def _assessed(
    subject: "Subject", episodes: int | None, workers: int, save: Path | None, record: Path | None, out: Path | None
) -> dict[str, Any]:
    from ccil_rllib.certificate.episode_table import episode_table
    from ccil_rllib.certificate.reassessment import reassess
    from ccil_rllib.demos.formats import save_demonstrations
    from ccil_rllib.runs.folder.run_folder import RESEMBLANCE_PLOT
    from ccil_rllib.verdict.sequential import Play

    play, terms = Play(subject.series, workers, episodes, record=bool(record)), subject.terms
    with contextlib.closing(play), RunDisplay(o.make_console(sys.stderr)) as display:
        for expected in play.until_decided(terms) if episodes is None else play.to_the_end():
            display.update(
                len(play) / expected, f"{len(play):,} of {'' if episodes else 'about '}{expected:,} episodes"
            )
    result = reassess(subject.stored, play, terms, gave_up=episodes is None)
    if save:
        write_bytes(save, episode_table(subject.series, play.outcomes))
    if record:
        save_demonstrations(steps := play.recording(), record)
        if len(steps.lengths) < len(play):
            result["notes"].append(f"{record} holds the first {len(steps.lengths):,} episodes: no more would fit.")
    if out and terms.reference:
        from ccil_rllib.verdict.resemblance_plot import plot_differences  # matplotlib is slow to import

        write_bytes(out / RESEMBLANCE_PLOT, plot_differences(terms.reference, play.sample()))
    return result
