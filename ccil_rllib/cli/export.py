"""`ccil export`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from ccil_rllib.cli.values import check_new
from ccil_rllib.errors import DataWarning


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A finished run's folder.")],
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    sampled: Annotated[bool, typer.Option("--sampled", help="Add a `noise` input, to sample actions.")] = False,
    env: Annotated[str | None, typer.Option(help="The simulator to check, if it has moved.")] = None,
    skip_checks: Annotated[bool, typer.Option("--skip-checks", help="Do not load the simulator to check it.")] = False,
) -> None:
    """Write the policy, with its normaliser, its action bounds and any certificate, as ONNX."""
    from ccil_rllib.certificate.export_metadata import onnx_metadata
    from ccil_rllib.certificate.stored import StoredPolicy

    stored = StoredPolicy.at(folder)
    policy = stored.policy
    check_new(out)
    metadata, doubts = onnx_metadata(stored, sampled, None if skip_checks else stored.compare(env))
    policy.export_onnx(out, sampled, metadata)
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=1)
    typer.echo(f"Wrote {out}{' with its certificate' if metadata.get('certified') == 'true' else ''}")
