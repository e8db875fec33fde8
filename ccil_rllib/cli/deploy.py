"""`ccil evaluate` and `ccil export`."""

import contextlib
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccil_rllib.cli import options as o
from ccil_rllib.cli import values
from ccil_rllib.cli.assessment import print_assessment
from ccil_rllib.cli.progress import RunDisplay
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.files import to_json, write_bytes

if TYPE_CHECKING:
    from ccil_rllib.evaluation.sequential import Play
    from ccil_rllib.evaluation.terms import Terms

RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A finished run's folder.")]


def evaluate(
    folder: RunFolder,
    episodes: Annotated[int | None, typer.Option(min=1, max=10**7, help="Default: until they tell, or a cap.")] = None,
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
) -> None:
    """Return and cost on fresh episodes, and whether the policy keeps to its limits. Defaults are the run's own."""
    from ccil_rllib.certificates.episode_table import episode_table
    from ccil_rllib.certificates.reassessment import reassess
    from ccil_rllib.certificates.stored import StoredPolicy
    from ccil_rllib.demos.formats import output_format, save_demonstrations
    from ccil_rllib.evaluation.playing.episodes import Series
    from ccil_rllib.evaluation.playing.video import record_video
    from ccil_rllib.evaluation.sequential import Play
    from ccil_rllib.records.finished_run import FinishedRun

    run, stored = FinishedRun.open(folder), StoredPolicy(folder)
    policy, tested = stored.policy, (stored.certificate or run.summary).get("form")
    deterministic = tested == "deterministic" if deterministic is None else deterministic
    seed = run.summary["seed"] + 1000 if seed is None else seed
    if save and save.suffix.lower() != ".csv":
        raise UserError(f"--save writes CSV, so its name must end in .csv, not '{save.suffix}'.")
    if record:
        output_format(record, None)
    _check_new(save, record, video)
    with contextlib.redirect_stdout(sys.stderr):  # an environment's own printing must not spoil the JSON
        source = run.source(env, costs, values.env_args(env_args))
        source = run.with_episode_limits(source, values.episode_limits(episode_limits, source.cost_names))
        limits = values.amounts(cost_limits, "--cost-limit")
        bounds = values.amounts(max_episode_costs, "--max-episode-cost")
        terms, notes = run.terms(source, limits, bounds, max_share_over, confidence)
        source.probe()
        if video:
            record_video(policy, source, video, seed, deterministic)
        series = Series(policy, source, seed, "evaluation", deterministic)
        with contextlib.closing(Play(series, workers, episodes, record=bool(record))) as play:
            _play(play, terms, episodes)
        result = reassess(stored, play, terms, gave_up=episodes is None)
    result["notes"] += notes
    if save:
        write_bytes(save, episode_table(series, play.outcomes))
    if record:
        save_demonstrations(steps := play.recording(), record)
        if len(steps.lengths) < len(play):
            result["notes"].append(f"{record} holds the first {len(steps.lengths):,} episodes: no more would fit.")
    if json:
        facts = {"env": source.label, "env_args": source.env_args, "seed": seed, "deterministic": deterministic}
        typer.echo(to_json(facts | result), nl=False)
        return
    print_assessment(o.make_console(), result)
    for what, path in (("Episodes", save), ("Steps", record), ("Video", video)):
        if path:
            typer.echo(f"{what}: {path}")


def _play(play: "Play", terms: "Terms", episodes: int | None) -> None:
    with RunDisplay(o.make_console(sys.stderr)) as display:
        for expected in play.until_decided(terms) if episodes is None else play.to_the_end():
            display.update(
                len(play) / expected, f"{len(play):,} of {'' if episodes else 'about '}{expected:,} episodes"
            )


def export(
    folder: RunFolder,
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    sampled: Annotated[bool, typer.Option("--sampled", help="Add a `noise` input, to sample actions.")] = False,
    env: Annotated[str | None, typer.Option(help="The simulator to check, if it has moved.")] = None,
    skip_checks: Annotated[bool, typer.Option("--skip-checks", help="Do not load the simulator to check it.")] = False,
) -> None:
    """Write the policy, with its normaliser, its action bounds and any certificate, as ONNX."""
    from ccil_rllib.certificates.export_metadata import onnx_metadata
    from ccil_rllib.certificates.stored import StoredPolicy

    stored = StoredPolicy.at(folder)
    policy = stored.policy
    _check_new(out)
    metadata, doubts = onnx_metadata(stored, sampled, None if skip_checks else stored.compare(env))
    policy.export_onnx(out, sampled, metadata)
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=1)
    typer.echo(f"Wrote {out}{' with its certificate' if metadata.get('certified') == 'true' else ''}")


def _check_new(*paths: Path | None) -> None:
    """Before the work, so that none of it is lost."""
    given = [path.resolve() for path in paths if path]
    for path in filter(None, paths):
        if path.exists():
            raise UserError(f"{path} already exists. Remove it, or choose another name.")
        if given.count(path.resolve()) > 1:
            raise UserError(f"{path} is named twice. Give each output its own name.")
        path.parent.mkdir(parents=True, exist_ok=True)
