"""Refusing a sweep that the cluster could never run, and any node that does not share its storage."""

from collections.abc import Callable, Iterator
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ccil_rllib.errors import UserError
from ccil_rllib.ray_internals import HEAD_RESOURCE
from ccil_rllib.runs.folder.credentials import without_credentials
from ccil_rllib.runs.folder.storage import MARKER, Folder
from ccil_rllib.sweeps.autoscaler import possible_workers

_ANSWER_SECONDS = 30.0
Node = dict[str, Any]


def live_nodes() -> list[Node]:
    return [node for node in ray.nodes() if node["Alive"]]


def on_node(node_id: str, work: Any) -> Any:
    """Return the function or class as a remote one, which runs on that node and takes none of its CPUs."""
    return ray.remote(num_cpus=0, scheduling_strategy=NodeAffinitySchedulingStrategy(node_id, soft=False))(work)


def ask(nodes: list[Node], question: Callable[[], Any]) -> Iterator[tuple[Node, Any]]:
    """Call the function on each node, and yield its answer or its exception. A node that has left gives neither."""
    asked = {on_node(node["NodeID"], question).remote(): node for node in nodes}
    for answer in ray.wait(list(asked), num_returns=len(asked), timeout=_ANSWER_SECONDS)[0] if asked else ():
        try:
            yield asked[answer], ray.get(answer)
        except ray.exceptions.RayTaskError as error:
            yield asked[answer], error.cause
        except ray.exceptions.RayError:
            continue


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


def check_storage(folder: Folder, marker: bytes, checked: set[str]) -> None:
    """Have each node that is not yet among the `checked` read the marker that the driver wrote."""
    own = ray.get_runtime_context().get_node_id()
    new = [node for node in live_nodes() if node["NodeID"] not in checked and node["NodeID"] != own]
    checked.update(node["NodeID"] for node in new)
    for node, answer in ask(new, lambda: folder.read(MARKER)):
        if answer != marker:
            problem = repr(answer) if isinstance(answer, Exception) else "the sweep's files are not there"
            raise UserError(
                f"The node {node['NodeManagerAddress']} cannot use {folder}: {without_credentials(problem)}. "
                "Install ccil-rllib on every node, and give --storage a place that all of them share."
            )
