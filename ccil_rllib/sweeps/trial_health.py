"""What Ray does not tell of a trial: the line that it hangs in, and the status with which its process ended.

Each process leaves notes among its node's Ray logs, and the driver reads them there when a trial is silent or dead.
"""

import contextlib
import os
import re
import time
from typing import Any

import ray

from ccil_rllib.ray_internals import logs_dir
from ccil_rllib.runs.ray_session import ENDED
from ccil_rllib.runs.stalls import Stall, Watch, ending, read_watch, stall_seconds
from ccil_rllib.sweeps.cluster_checks import live_nodes, on_node
from ccil_rllib.sweeps.folder.sweep_status import SweepState

_ASK_SECONDS, _ANSWER_SECONDS = 5.0, 30.0
_watching: dict[str, Watch] = {}


def _prefix() -> str:
    return f"ccil-{ray.get_runtime_context().get_job_id()}-"


def watch_process(run: str | None) -> None:
    """From now this process works for that run, or for none."""
    if run not in _watching:
        while _watching:
            _watching.popitem()[1].close()
        if run:
            _watching[run] = Watch(logs_dir() / f"{_prefix()}{os.getpid()}.txt", run=run, shell=os.getppid())


def _read_notes() -> list[tuple[float, str, Stall | int | None]]:
    """Return, for each process of this job, when it was last well, its run, and its stall or its exit status."""
    printed = "".join(path.read_text(errors="replace") for path in logs_dir().glob("raylet*.err"))
    statuses = {int(shell): int(status) for shell, status in re.findall(ENDED.format(r"(\d+)", r"(\d+)"), printed)}
    notes = [read_watch(path) for path in logs_dir().glob(f"{_prefix()}*.txt")]
    return [(facts["time"], facts["run"], statuses.get(facts["shell"], stall)) for facts, stall in notes if facts]


def _ask_nodes() -> list[Any]:
    return [on_node(node["NodeID"], _read_notes).remote() for node in live_nodes() if node["Resources"].get("CPU")]


def _answers(asked: list[Any], seconds: float) -> list[tuple[float, str, Stall | int | None]]:
    notes = []
    for answer in ray.wait(asked, num_returns=len(asked), timeout=seconds)[0] if asked else ():
        with contextlib.suppress(ray.exceptions.RayError):  # the node has just left
            notes += ray.get(answer)
    return sorted(notes, key=lambda note: note[0])


def last_ending(run: str) -> str | None:
    """Say how the last process that died in this run's service ended. None if none did, or its node is lost too."""
    notes = _answers(_ask_nodes(), _ANSWER_SECONDS)
    statuses = [status for _, name, status in notes if name == run and isinstance(status, int)]
    return ending(statuses[-1]) if statuses else None


class StallWatch:
    """It keeps `state.stalls` up to date. It asks nothing while every trial reports."""

    def __init__(self, state: SweepState) -> None:
        self._state, self._asked_at = state, 0.0
        self._heard_at: dict[str, float] = {}
        self._asked: list[Any] = []

    def heard(self, run: str) -> None:
        self._heard_at[run] = time.monotonic()
        self._state.stalls.pop(run, None)

    def check(self) -> None:
        state, now = self._state, time.monotonic()
        if now < self._asked_at + min(_ASK_SECONDS, stall_seconds()):
            return
        silent = [run for run in state.running if now - self._heard_at.get(run, now) > stall_seconds()]
        if self._asked:
            late = now > self._asked_at + _ANSWER_SECONDS
            if not late and ray.wait(self._asked, num_returns=len(self._asked), timeout=0)[1]:
                return
            notes = _answers(self._asked, 0)
            state.stalls = {run: stall for _, run, stall in notes if run in silent and isinstance(stall, Stall)}
        self._asked, self._asked_at = _ask_nodes() if silent else [], now
