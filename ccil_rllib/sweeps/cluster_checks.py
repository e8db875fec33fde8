"""Refusing a sweep that the cluster could never run, and any node that does not share its storage."""

import time
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ccil_rllib.errors import UserError
from ccil_rllib.ray_internals import HEAD_RESOURCE
from ccil_rllib.runs.folder.credentials import without_credentials
from ccil_rllib.runs.folder.storage import MARKER, Folder
from ccil_rllib.sweeps.autoscaler import possible_workers

_WATCH_SECONDS = 1.0


def live_nodes() -> list[dict[str, Any]]:
    return [node for node in ray.nodes() if node["Alive"]]


def on_node(node_id: str, work: Any) -> Any:
    """Return the function or class as a remote one, which runs on that node and takes none of its CPUs."""
    return ray.remote(num_cpus=0, scheduling_strategy=NodeAffinitySchedulingStrategy(node_id, soft=False))(work)


def check_capacity(cpus_per_run: int, has_storage: bool, may_grow: bool) -> None:
    nodes, workers = live_nodes(), possible_workers() if may_grow else []
    if (len(nodes) > 1 or workers) and not has_storage:
        raise UserError(
            "This cluster has, or can grow to, several nodes, so runs need a place that all of them share. "
            "Give --storage a shared folder or an s3:// or gs:// URI."
        )
    if workers is None:
        return
    head = sum(node["Resources"].get("CPU", 0) for node in nodes if HEAD_RESOURCE in node["Resources"])
    cpus = max(ray.cluster_resources().get("CPU", 0), head + sum(workers))
    if cpus_per_run > cpus:
        raise UserError(
            f"A run needs {cpus_per_run} CPUs, one plus its workers, and the cluster has at most {cpus:g}: "
            "it could never be scheduled. Lower 'workers', or add CPUs."
        )


def _read_marker(folder: Folder) -> bytes | None:
    return folder.read(MARKER)


class StorageWatch:
    """It asks each node once, whenever it joins, to read the marker that the driver wrote."""

    def __init__(self, folder: Folder, marker: bytes) -> None:
        self._folder, self._marker, self._checked_at = folder, marker, 0.0
        self._asked = {ray.get_runtime_context().get_node_id()}
        self._waiting: dict[Any, str] = {}

    def check(self, wait: bool = False) -> None:
        if not wait and time.monotonic() < self._checked_at + _WATCH_SECONDS:
            return
        self._checked_at = time.monotonic()
        for node in live_nodes():
            if node["NodeID"] not in self._asked:
                self._asked.add(node["NodeID"])
                self._waiting[on_node(node["NodeID"], _read_marker).remote(self._folder)] = node["NodeManagerAddress"]
        answers = list(self._waiting)
        for answer in answers if wait or not answers else ray.wait(answers, timeout=0)[0]:
            address = self._waiting.pop(answer)
            if problem := self._problem(answer):
                raise UserError(
                    f"The node {address} cannot use {self._folder}: {without_credentials(problem)}. "
                    "Install ccil-rllib on every node, and give --storage a place that all of them share."
                )

    def _problem(self, answer: Any) -> str | None:
        try:
            return None if ray.get(answer) == self._marker else "the sweep's files are not there"
        except ray.exceptions.RayTaskError as error:
            return f"{type(error.cause).__name__}: {error.cause}"
        except ray.exceptions.RayError:
            return None  # the node has just left
