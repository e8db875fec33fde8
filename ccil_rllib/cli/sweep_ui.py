"""`ccil ui`."""

import contextlib
import os
import shlex
import socket
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccil_rllib.cli.options import make_console
from ccil_rllib.cli.progress import RunDisplay
from ccil_rllib.errors import UserError
from ccil_rllib.files import exclusive
from ccil_rllib.runs.folder.credentials import without_credentials

if TYPE_CHECKING:
    from ccil_rllib.sweeps.folder.sweep_folder import Ledger
    from ccil_rllib.sweeps.folder.sweep_status import SweepState

_USUAL_PORT = 5000


def ui(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A sweep's folder.")],
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: 5000, or a free one.")] = None,
) -> None:
    """Compare a sweep's methods in MLflow, and follow it on a live page, on this machine's loopback address."""
    from ccil_rllib.runs.folder.storage import Folder
    from ccil_rllib.sweeps.folder.sweep_folder import LEDGER, Ledger
    from ccil_rllib.sweeps.tracking import viewer

    ledger = Ledger.read(Folder.at(folder)) if folder.is_dir() else None
    if not ledger:
        raise UserError(f"{folder} has no {LEDGER}. Give the folder of a sweep that has started.")
    warnings.simplefilter("ignore")  # the deprecations of MLflow's libraries are not the user's
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "WARNING")
    with _listen(port) as listener:
        for title, path in viewer.pages(_reconcile(folder, ledger)).items():
            typer.echo(f"{title}: http://127.0.0.1:{listener.getsockname()[1]}{path}")
        if ledger.tracking_uri:
            typer.echo(
                f"That shows what the folder holds now. The sweep logs to {without_credentials(ledger.tracking_uri)}"
            )
        typer.echo("Ctrl-C stops the server.")
        viewer.serve(folder, listener)


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port or _USUAL_PORT))
    except OSError as error:
        if port:
            raise UserError(
                f"Cannot listen on port {port}: {os.strerror(error.errno or 0)}. Choose another --port."
            ) from None
        return socket.create_server(("127.0.0.1", 0))


def how_to_send(uri: str | None) -> str:
    """Return the advice to run this command again, as it would be typed with the store that it sends to."""
    command = shlex.join(["ccil", *map(without_credentials, sys.argv[1:])])
    if uri and without_credentials(uri) != uri:
        command += ", with MLFLOW_TRACKING_URI set as it is now"
    elif uri:
        command = f"MLFLOW_TRACKING_URI={shlex.quote(uri)} {command}"
    return f"Once it is mended, this sends the rest: {command}"


def _reconcile(folder: Path, ledger: "Ledger") -> "SweepState":
    """Bring the results and the stores up to date from the folder alone: its cluster and its storage may be gone."""
    from ccil_rllib.reports.live import write_live_page
    from ccil_rllib.sweeps.folder.sweep_folder import RUNS
    from ccil_rllib.sweeps.folder.sweep_status import SweepState

    typer.echo(f"Comparing MLflow with the {len(ledger.runs)} runs in {folder}")
    given = os.environ.get("MLFLOW_TRACKING_URI")
    shared = given and without_credentials(given) == without_credentials(ledger.tracking_uri or "")
    ledger.storage = None
    ledger.settle(folder)
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(exclusive(folder))
        except UserError:  # the sweep is running, and keeps its results, its page and its store itself
            state = SweepState(folder, ledger, [], writer=False)
            stores: list[str | None] = [None] if ledger.tracking_uri else []
        else:
            state = SweepState(folder, ledger, list(ledger.runs))
            stores = [None, given] if shared else [None]
            if (folder / RUNS).exists():  # or else results.csv is all that is left of them
                state.write_results()
            write_live_page(state)
        for uri in stores:
            _publish(state, uri)
    return state


def _publish(state: "SweepState", uri: str | None) -> None:
    from ccil_rllib.sweeps.tracking.publisher import Publisher

    publisher = Publisher(state, uri, tensorboard=False, once=True)

    def progress() -> tuple[float, str]:
        sent, total = publisher.progress
        return sent / max(total, 1), f"{sent} of {total} runs checked or sent"

    with RunDisplay(make_console(), poll=progress):
        publisher.close()
    if publisher.shortfall:
        typer.echo(f"{publisher.shortfall} {how_to_send(uri)}", err=True)
