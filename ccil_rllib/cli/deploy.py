"""`ccil evaluate` and `ccil export`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from ccil_rllib.cli import options as o
from ccil_rllib.errors import UserError
from ccil_rllib.files import to_json

RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A finished run's folder.")]


def evaluate(
    folder: RunFolder,
    episodes: Annotated[int, typer.Option(min=1)] = 50,
    seed: Annotated[int | None, typer.Option(min=0, help="Default: one that the summary did not use.")] = None,
    deterministic: Annotated[bool, typer.Option("--deterministic", help="Take the likeliest action.")] = False,
    video: Annotated[Path | None, typer.Option(help="Record the first episode: .mp4 or .gif.")] = None,
    env: Annotated[str | None, typer.Option(help="Default: the run's environment.")] = None,
    cost: o.Cost = None,
    json: o.Json = False,
) -> None:
    """Return and cost on fresh episodes, and whether the policy keeps to the limit."""
    from ccil_rllib.envs.source import EnvSource
    from ccil_rllib.evaluation.assessment import assess
    from ccil_rllib.evaluation.episodes import run_episodes
    from ccil_rllib.evaluation.video import record_video
    from ccil_rllib.policy.policy import load_policy
    from ccil_rllib.records.run_folder import read_finished

    description, summary = read_finished(folder)
    policy, seed = load_policy(folder), summary["seed"] + 1000 if seed is None else seed
    with contextlib.redirect_stdout(sys.stderr):  # an environment's own printing must not spoil the JSON
        source = EnvSource.parse(env or description["source"]["env"], cost or description["source"]["cost"])
        source.probe()
        if video:
            record_video(policy, source, _new(video), seed, deterministic)
        played = run_episodes(policy, source, episodes, seed, "evaluation", deterministic)
    result = assess(played, summary["expert_return"], summary["expert_cost"])
    if json:
        typer.echo(to_json({"env": source.label, "seed": seed, "deterministic": deterministic, **result}), nl=False)
        return
    o.print_assessment(o.make_console(), result)
    if video:
        typer.echo(f"Video: {video}")


def export(
    folder: RunFolder,
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    sampled: Annotated[bool, typer.Option("--sampled", help="Add a `noise` input, to act as in training.")] = False,
) -> None:
    """Write the policy, with its normaliser and action bounds, as ONNX."""
    from ccil_rllib.policy.policy import load_policy

    load_policy(folder).export_onnx(_new(out), sampled)
    typer.echo(f"Wrote {out}")


def _new(path: Path) -> Path:
    if path.exists():
        raise UserError(f"{path} already exists. Remove it, or choose another name.")
    return path
