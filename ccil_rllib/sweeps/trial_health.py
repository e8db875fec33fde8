"""What Ray does not tell of a trial: the line that it hangs in, and the status with which its process ended.

Each process leaves notes among its node's Ray logs, and the driver reads them there when a trial is silent or dead.
"""

import os
import re

import ray

from ccil_rllib.ray_internals import logs_dir
from ccil_rllib.runs.ray_session import ENDED
from ccil_rllib.runs.stalls import Stall, Watch, read_watch
from ccil_rllib.sweeps.cluster_checks import ask, live_nodes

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


def troubles() -> dict[str, Stall | int]:
    """Return, for each run that has one, the call that it hangs in or else the status of its last process to die."""
    answers = ask([node for node in live_nodes() if node["Resources"].get("CPU")], _read_notes)
    notes = [note for _, answer in answers if isinstance(answer, list) for note in answer]
    return {run: trouble for _, run, trouble in sorted(notes, key=lambda note: note[0]) if trouble is not None}
