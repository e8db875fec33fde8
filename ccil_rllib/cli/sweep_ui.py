"""`ccil ui`."""

import contextlib
import dataclasses
import os
import socket
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccil_rllib.errors import UserError

if TYPE_CHECKING:
    from ccil_rllib.records.sweep_folder import Ledger


def ui(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A sweep's folder.")],
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: 5000, or a free one.")] = None,
) -> None:
    """Open MLflow on a sweep, on this machine's loopback address."""
    from ccil_rllib.records.credentials import without_credentials
    from ccil_rllib.records.storage import Folder
    from ccil_rllib.records.sweep_folder import LEDGER, Ledger
    from ccil_rllib.tracking.local_store import DATABASE, local_uri, ranking_page

    ledger = Ledger.read(Folder.at(folder)) if folder.is_dir() else None
    if not ledger and not (folder / DATABASE).exists():
        raise UserError(f"{folder} has no {LEDGER}. Give the folder of a sweep that has started.")
    port = _free_port(port)
    if ledger and ledger.tracking_uri:
        typer.echo(
            f"This sweep logged to {without_credentials(ledger.tracking_uri)}. Showing what its folder holds now."
        )
    if ledger:
        _update_store(folder, ledger)
    typer.echo(f"MLflow is starting at http://127.0.0.1:{port} (Ctrl-C stops it).")
    if ledger and (page := ranking_page(folder, ledger.name)):
        typer.echo(f"Runs by r_pen: http://127.0.0.1:{port}{page}")
    server = ["mlflow", "server", "--backend-store-uri", local_uri(folder), "--host", "127.0.0.1"]
    options = ["--port", str(port), "--workers", "1", "--uvicorn-opts", "--log-level warning"]
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")  # a viewer needs no job workers
    os.execv(sys.executable, [sys.executable, "-m", *server, *options])


def _free_port(port: int | None) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port or 5000))
        except OSError as error:
            if port:
                raise UserError(f"Cannot listen on port {port}: {error.strerror}. Choose another --port.") from None
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _update_store(folder: Path, ledger: "Ledger") -> None:
    """From the folder alone: its cluster and its storage may be gone."""
    from ccil_rllib.files import exclusive
    from ccil_rllib.records.sweep_status import SweepState
    from ccil_rllib.tracking.publisher import Publisher

    with contextlib.ExitStack() as held:
        try:
            held.enter_context(exclusive(folder))
        except UserError:
            if not ledger.tracking_uri:
                return  # the sweep is running, and keeps this store itself
        state = SweepState(folder, dataclasses.replace(ledger, storage=None), [])
        publisher = Publisher(state, None, tensorboard=False)
        publisher.close()
    if publisher.error:
        typer.echo(f"Not everything could be copied into MLflow ({publisher.error}).", err=True)
