"""`ccil evaluate`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ccil_rllib.cli import options as o
from ccil_rllib.cli import values
from ccil_rllib.cli.assessment import NOT_CERTIFIED, Trust, print_assessment
from ccil_rllib.cli.progress import RunDisplay
from ccil_rllib.errors import UserError
from ccil_rllib.files import check_new, to_json, write_bytes


def evaluate(
    flags: o.Judging,
    log: o.Log,
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A finished run's folder, or with --env FILE.py:NAME or MODEL.onnx.")
    ],
    episodes: Annotated[
        int | None, typer.Option(min=1, max=10**7, help="In each corner. Default: until they tell, or a cap.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Default: one that the summary did not use.")] = None,
    deterministic: Annotated[
        bool | None, o.switch("--deterministic/--sampled", "The form to play. Default: the one that is deployed.")
    ] = None,
    workers: Annotated[int, typer.Option(min=0, max=256, help="Processes that play. The result is the same.")] = 0,
    save: Annotated[Path | None, typer.Option(help="Write one row for each episode: .csv.")] = None,
    record: Annotated[Path | None, typer.Option(help="Write the steps as demonstrations.")] = None,
    video: Annotated[Path | None, typer.Option(help="Record the first episode: .mp4 or .gif.")] = None,
    env: Annotated[str | None, typer.Option(help="Default: the run's environment.")] = None,
    env_args: o.EnvArgs = None,
    costs: o.Costs = None,
    json: o.Json = False,
    certify: Annotated[bool, o.switch("--certify", "Write a certificate to --out, or exit with 3.")] = False,
    out: Annotated[Path | None, typer.Option(help="A folder for the figures, the plot and any certificate.")] = None,
    demos: o.Demos = None,
    trust: Trust = False,
) -> None:
    """Return and cost on fresh episodes, and whether a policy or controller keeps to its limits and does the job.

    A run's defaults are its own. A controller takes its limits from --demos or --cost-limit.
    """
    from ccil_rllib.demos.formats import output_format
    from ccil_rllib.play.video import record_video
    from ccil_rllib.runs.folder import run_folder
    from ccil_rllib.runs.judged import judging

    if certify and (not out or episodes or save or record):
        raise UserError(
            "--certify needs --out DIR, where it lists its episodes. Give no --episodes, --save or --record."
        )
    if save and save.suffix.lower() != ".csv":
        raise UserError(f"--save writes CSV, so its name must end in .csv, not '{save.suffix}'.")
    if record:
        output_format(record, None)
    own_files = [out / run_folder.SUMMARY, out / run_folder.RESEMBLANCE_PLOT] if out and not certify else []
    check_new(save, record, video, *own_files)
    with contextlib.redirect_stdout(sys.stderr):  # an environment's own printing must not spoil the JSON
        simulator = {"env": env, "cost": costs or None, "env_args": values.env_args(env_args)}
        subject = judging.subject_of(folder, simulator, flags, demos or None, log, seed, deterministic, trust)
        if certify and out:
            judging.check_certificate_folder(subject, out)
        if video:
            record_video(subject.series, video)
        with RunDisplay(o.make_console(sys.stderr), "testing" if certify else "starting") as display:
            if certify and out:
                result = judging.certify_into(subject, out, workers)
            else:
                result = judging.judge_again(subject, episodes, workers, display.update, save, record, out)
    source = subject.series.source
    facts: dict[str, Any] = {"env": source.label, "env_args": source.env_args, "seed": subject.series.seed}
    result = facts | {"deterministic": result["form"] == "deterministic", "simulator_changes": []} | result
    result["notes"] += subject.notes
    if own_files:
        write_bytes(own_files[0], to_json(result | {"version": run_folder.VERSION}).encode())
    if json:
        typer.echo(to_json(result), nl=False)
    else:
        print_assessment(o.make_console(), result)
        page = out / run_folder.CERTIFICATE_PAGE if out and result.get("certified") else None
        written = {"Episodes": save, "Steps": record, "Video": video, "Figures": out, "Certificate": page}
        for what in filter(written.get, written):
            typer.echo(f"{what}: {written[what]}")
    if result.get("certified") is False:
        raise typer.Exit(NOT_CERTIFIED)
