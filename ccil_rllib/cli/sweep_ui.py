"""`ccil ui`."""

import contextlib
import dataclasses
import os
import shlex
import shutil
import socket
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccil_rllib.cli.options import make_console
from ccil_rllib.cli.progress import RunDisplay
from ccil_rllib.errors import UserError

if TYPE_CHECKING:
    from ccil_rllib.sweeps.folder.sweep_folder import Ledger
    from ccil_rllib.sweeps.folder.sweep_status import SweepState

_KEPT = "results.old.csv"


def ui(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A sweep's folder.")],
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: 5000, or a free one.")] = None,
) -> None:
    """Open MLflow on a sweep, on this machine's loopback address."""
    from ccil_rllib.runs.folder.credentials import without_credentials
    from ccil_rllib.runs.folder.storage import Folder
    from ccil_rllib.sweeps.folder.sweep_folder import LEDGER, Ledger
    from ccil_rllib.sweeps.tracking.local_store import DATABASE, local_uri, ranking_page

    ledger = Ledger.read(Folder.at(folder)) if folder.is_dir() else None
    if not ledger and not (folder / DATABASE).exists():
        raise UserError(f"{folder} has no {LEDGER}. Give the folder of a sweep that has started.")
    port = _free_port(port)
    if ledger:
        typer.echo(f"Comparing MLflow with the {len(ledger.runs)} runs in {folder}")
        _reconcile(folder, ledger)
    page = ranking_page(folder, ledger.name) if ledger else None
    typer.echo(f"Runs by {page[0]}: http://127.0.0.1:{port}{page[1]}" if page else f"MLflow: http://127.0.0.1:{port}")
    if ledger and ledger.tracking_uri:
        typer.echo(
            f"That shows what the folder holds now. The sweep logs to {without_credentials(ledger.tracking_uri)}"
        )
    typer.echo("MLflow takes some seconds to start. Ctrl-C stops it.")
    server = ["mlflow", "server", "--backend-store-uri", local_uri(folder), "--host", "127.0.0.1"]
    options = ["--port", str(port), "--workers", "1", "--uvicorn-opts", "--log-level warning"]
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")  # a viewer needs no job workers
    os.environ.setdefault("PYTHONWARNINGS", "ignore")  # its libraries' deprecations are not the user's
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


def with_store(command: list[str], uri: str | None) -> str:
    """As it would be typed, with the store that it sends to."""
    from ccil_rllib.runs.folder.credentials import without_credentials

    if uri and without_credentials(uri) != uri:
        return f"{shlex.join(command)}, with MLFLOW_TRACKING_URI set as it is now"
    return f"MLFLOW_TRACKING_URI={shlex.quote(uri)} {shlex.join(command)}" if uri else shlex.join(command)


def _reconcile(folder: Path, ledger: "Ledger") -> None:
    """From the folder alone: its cluster and its storage may be gone."""
    from ccil_rllib.files import exclusive
    from ccil_rllib.runs.folder.credentials import without_credentials
    from ccil_rllib.sweeps.folder.sweep_folder import RESULTS, RUNS
    from ccil_rllib.sweeps.folder.sweep_status import SweepState

    given = os.environ.get("MLFLOW_TRACKING_URI")
    shared = given if given and without_credentials(given) == without_credentials(ledger.tracking_uri or "") else None
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(exclusive(folder))
            stores, idle = [None, shared] if shared else [None], True
        except UserError:  # the sweep is running, and keeps its results and its store itself
            stores, idle = [None] if ledger.tracking_uri else [], False
        ledger = dataclasses.replace(ledger, storage=None)
        ledger.settle(folder)
        state = SweepState(folder, ledger, [], writer=idle)
        if idle:
            if (folder / RESULTS).exists() and not (folder / RUNS).exists() and not (folder / _KEPT).exists():
                shutil.copyfile(folder / RESULTS, folder / _KEPT)
                typer.echo(
                    f"{folder} has no {RUNS}/, and so no results. The former rows are kept in {_KEPT}.", err=True
                )
            ledger.write_results(folder, state.summaries)
        for uri in stores:
            _publish(state, uri)


def _publish(state: "SweepState", uri: str | None) -> None:
    from ccil_rllib.sweeps.tracking.publisher import Publisher

    publisher = Publisher(state, uri, tensorboard=False, once=True)

    def progress() -> tuple[float, str]:
        sent, total = publisher.progress
        return sent / max(total, 1), f"{sent} of {total} runs checked or sent"

    with RunDisplay(make_console(), poll=progress):
        publisher.close()
    if shortfall := publisher.shortfall:
        again = with_store(["ccil", "ui", str(state.out)], uri)
        typer.echo(f"{shortfall} Once it is mended, this sends the rest: {again}", err=True)
