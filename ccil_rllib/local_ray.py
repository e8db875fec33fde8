"""A Ray on this machine that contacts no outside address, and writes nothing in the user's home.

Left to itself, and with usage statistics off, Ray 2.61
- finds its own address by connecting a socket to a public DNS server, even in an algorithm that starts no Ray;
- asks the clouds' metadata addresses where it runs, unless its dashboard finds ~/ray_bootstrap_config.yaml;
- asks them about the machine's TPUs, if it has any;
- tells its makers that statistics are off, unless `ray.init` started it;
- keeps a token in ~/.ray.
"""

import atexit
import contextlib
import functools
import os
import secrets
import shutil
import signal
import site
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ray

from ccil_rllib import ray_internals


@contextlib.contextmanager
def _variables(**values: str) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)


@functools.cache
def _scratch_home() -> Path:
    home = Path(tempfile.mkdtemp(prefix="ccil-ray-"))
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    (home / "auth_token").write_text(secrets.token_hex(32))
    return home


def _start_dashboard_elsewhere(node: Any, **options: Any) -> None:
    """Only the dashboard gets another home: workers run the user's code, which may need the real one."""
    with _variables(HOME=str(_scratch_home()), PYTHONUSERBASE=site.getuserbase(), RAY_USAGE_STATS_REPORT_URL="nowhere"):
        ray_internals.start_dashboard(node, **options)


@contextlib.contextmanager
def offline() -> Iterator[None]:
    """In the block Ray takes the loopback address for its own, unless it is connected already. So does any node
    that starts in it, for life."""
    with ray_internals.on_loopback(_start_dashboard_elsewhere), _variables(**{ray_internals.CLUSTERS_VARIABLE: "0"}):
        yield


@contextlib.contextmanager
def keeping_sigterm() -> Iterator[None]:
    """Put this round `ray.init`, which takes the signal and then aborts the process if stopping takes a while."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if callable(handler):
            with contextlib.suppress(ValueError):  # this is not the main thread
                signal.signal(signal.SIGTERM, handler)


def choose_token() -> None:
    """For this process and its children: the user's own token, or else one that ends with the process."""
    if not {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & set(os.environ):
        own = Path.home() / ".ray/auth_token"
        os.environ["RAY_AUTH_TOKEN_PATH"] = str(own if own.is_file() else _scratch_home() / "auth_token")
        ray_internals.forget_token()


def start_local_ray(cpus: int | None = None, dashboard: bool = False, **options: Any) -> Any:
    """Returns Ray's context. `ray.shutdown()` or the end of the process stops it."""
    choose_token()
    with offline(), keeping_sigterm():
        return ray.init("local", num_cpus=cpus, resources={"TPU": 0}, include_dashboard=dashboard, **options)


def ensure_ray(cpus: int | None = None) -> None:
    """In place of the `ray.init()` that RLlib would call. It ignores the address that a dead cluster left behind."""
    if ray.is_initialized():
        return
    if os.environ.get("RAY_ADDRESS") or ray_internals.cluster_runs_here():
        ray.init()
    else:
        start_local_ray(cpus)
