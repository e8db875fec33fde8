"""`ccil export`."""

from pathlib import Path
from typing import Annotated

import typer

from ccil_rllib.cli import options as o
from ccil_rllib.cli.assessment import NOT_CERTIFIED, Trust
from ccil_rllib.errors import UserError
from ccil_rllib.files import check_new


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A finished run's folder.")],
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    sampled: Annotated[
        bool | None, o.switch("--sampled/--deterministic", "The form. Default: the one that was tested.")
    ] = None,
    force: Annotated[bool, o.switch("--force", "Export a policy that did not pass. Its metadata says so.")] = False,
    env: Annotated[str | None, typer.Option(help="The simulator to check, if it has moved.")] = None,
    skip_checks: Annotated[bool, o.switch("--skip-checks", "Do not load the simulator to check it.")] = False,
    trust: Trust = False,
) -> None:
    """Write the policy, with its normaliser, its action bounds and any certificate, as ONNX."""
    from ccil_rllib.certificate.export import onnx_metadata, stored_failures
    from ccil_rllib.certificate.stored import StoredPolicy
    from ccil_rllib.policy.policy import Policy

    stored = StoredPolicy(folder, trusted=trust) if folder.is_dir() else StoredPolicy(folder.parent, folder.name, trust)
    if not isinstance(stored.content, Policy):
        raise UserError(f"{folder} holds a controller's test, and no trained policy. Deploy the controller's own file.")
    check_new(out)
    failures = stored_failures(stored)
    if failures and not force:
        typer.echo(f"Not exported: the policy did not pass. {' '.join(failures)} --force exports it anyway.", err=True)
        raise typer.Exit(NOT_CERTIFIED)
    metadata = onnx_metadata(stored, sampled, None if skip_checks else stored.compare(env), failures)
    stored.content.export_onnx(out, sampled, metadata)
    typer.echo(f"Wrote {out}{' with its certificate' if metadata['certified'] == 'true' else ''}")
