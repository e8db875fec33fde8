"""Starting or joining Ray, with its noise in a log file."""

import contextlib
import os
import shlex
import socket
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO

from ccil_rllib.envs import secrets
from ccil_rllib.errors import UserError

_LOCAL_OBJECT_STORE_BYTES = 2**30
ENDED = "ccil: the worker under process {} ended with exit status {}"
"""A worker's shell prints this among its node's logs."""


@contextlib.contextmanager
def output_to(log: Path) -> Iterator[TextIO]:
    """Send all that this process and its children print to `log`. Yields the terminal.

    This works on file descriptors, because Ray's compiled code and MuJoCo bypass `sys.stdout`.
    """

    def point(targets: tuple[int, int]) -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        for descriptor, target in enumerate(targets, 1):
            os.dup2(target, descriptor)

    log.parent.mkdir(parents=True, exist_ok=True)
    with (
        os.fdopen(os.dup(1), "w", buffering=1, encoding=sys.stdout.encoding, errors="replace") as terminal,
        os.fdopen(os.dup(2), "w") as errors,
        log.open("a") as file,
    ):
        point((file.fileno(), file.fileno()))
        try:
            yield terminal
        finally:
            point((terminal.fileno(), errors.fileno()))


def _as_here() -> Callable[[], None]:
    """Return what gives a cluster's worker this process's folder, for relative paths, and the simulator's secrets.

    A local Ray's workers inherit both. Ray would log the secrets if they were a part of the runtime environment.
    """
    folder, variables = Path.cwd(), secrets.variables()

    def enter() -> None:
        os.environ.update(variables)
        with contextlib.suppress(OSError):  # a node need not have it
            os.chdir(folder)

    return enter


def _under_a_shell() -> dict[str, Any]:
    """Ray does not keep a worker's exit status, so a shell waits for it. A node may have its Python in another place:
    that is then found from the path of Ray's script."""
    script = (
        '[ -x "$0" ] && python=$0 || python=${1%/lib*/python*}/bin/python; trap : TERM; "$python" "$@"; status=$?; '
        f'[ $status = 0 ] || echo "{ENDED.format("$$", "$status")}" >&2; exit $status'
    )
    return {"py_executable": shlex.join(["sh", "-c", script, sys.executable])} if os.name == "posix" else {}


def _knock(address: str) -> None:
    """Ray itself would try a dead address for a quarter of an hour."""
    from ccil_rllib.ray_internals import host_and_port

    if "://" not in address:
        host, _, port = host_and_port(address).rpartition(":")
        socket.create_connection((host.strip("[]"), int(port)), timeout=20).close()


@contextlib.contextmanager
def ray_session(
    address: str | None = None, cpus: int | None = None, dashboard: bool = False, exit_statuses: bool = False
) -> Iterator[Any]:
    """Without an address, a Ray of our own that ends with the block. Yields Ray's context."""
    import ray

    from ccil_rllib.local_ray import keeping_sigterm, start_local_ray

    workers = _under_a_shell() if exit_statuses else {}
    if not address or address == "local":
        context = start_local_ray(cpus, dashboard, object_store_memory=_LOCAL_OBJECT_STORE_BYTES, runtime_env=workers)
    else:
        try:
            _knock(address)
            with keeping_sigterm():
                context = ray.init(address, runtime_env=workers | {"worker_process_setup_hook": _as_here()})
        except (OSError, ValueError, ray.exceptions.AuthenticationError) as error:
            raise UserError(f"Cannot join the Ray cluster at {address}: {error}") from None
    try:
        yield context
    finally:
        ray.shutdown()


def token_command() -> str | None:
    """Within a session, return the command that prints the dashboard's token, if that asks for one."""
    from ccil_rllib.ray_internals import asks_for_token

    path = os.environ.get("RAY_AUTH_TOKEN_PATH")
    where = f"RAY_AUTH_TOKEN_PATH={shlex.quote(path)} " if path else ""
    return f"{where}ray get-auth-token" if asks_for_token() else None
