"""`ccil verify`."""

from pathlib import Path
from typing import Annotated

import typer

from ccil_rllib.cli.assessment import NOT_CERTIFIED, Trust


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A certified run's folder.")],
    models: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[MODEL.onnx]", help="Also check this, besides any in DIR. Or a controller's file."),
    ] = None,
    env: Annotated[str | None, typer.Option(help="The simulator, if it has moved.")] = None,
    trust: Trust = False,
) -> None:
    """Work a certificate's verdict out again, and check its policy and simulator. Exit with 0 only if all hold."""
    from ccil_rllib.certificate import verification
    from ccil_rllib.certificate.stored import StoredPolicy

    holds, stored = True, StoredPolicy(folder, trusted=trust)
    for check in verification.verify(stored, models or (), env):
        typer.echo(f"{'ok' if check.holds else 'FAILS':5}  {check.subject}: {check.finding}.")
        holds &= check.holds
    if not holds:
        typer.echo("Not verified.")
        raise typer.Exit(NOT_CERTIFIED)
    facts = stored.facts or {}
    typer.echo("\n".join([f"The certificate holds. {facts['claim']}", *facts["flags"]]))
