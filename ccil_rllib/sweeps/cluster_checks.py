"""Refusing, at the start, a sweep that the cluster could never run."""

from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ccil_rllib.errors import UserError
from ccil_rllib.records.storage import MARKER, Folder


def _node_groups() -> list[Any]:
    """What the autoscaler may start. A negative `max_count` is no limit."""
    config = ray._private.state.state.get_cluster_config()
    return list(config.node_group_configs) if config else []


def _live_nodes() -> list[dict[str, Any]]:
    return [node for node in ray.nodes() if node["Alive"]]


def check_capacity(cpus_per_run: int, has_storage: bool) -> None:
    counts = [(group.max_count if group.max_count >= 0 else 10**6, group) for group in _node_groups()]
    nodes = max(len(_live_nodes()), sum(count for count, _ in counts))
    if nodes > 1 and not has_storage:
        raise UserError(
            "This cluster has, or can grow to, several nodes, so runs need a place that all of them share. "
            "Give --storage a shared folder or an s3:// or gs:// URI."
        )
    # A lab's machines declare no CPUs until they join, so a group that names none may bring any number.
    possible = sum(count * group.resources.get("CPU", 0 if count == 1 else 1000) for count, group in counts)
    cpus = max(ray.cluster_resources().get("CPU", 0), possible)
    if cpus_per_run > cpus:
        raise UserError(
            f"A run needs {cpus_per_run} CPUs, one plus its workers, and the cluster has at most {cpus:g}: "
            "it could never be scheduled. Lower 'workers', or add CPUs."
        )


def _sees_marker(folder: Folder) -> bool:
    return folder.read(MARKER) is not None


def check_shared(folder: Folder) -> None:
    """Every node that is up can read the marker that the driver wrote."""
    nodes = _live_nodes()
    if len(nodes) == 1:
        return
    look = ray.remote(num_cpus=0)(_sees_marker)
    pins = [NodeAffinitySchedulingStrategy(node["NodeID"], soft=False) for node in nodes]
    for node, answer in zip(nodes, [look.options(scheduling_strategy=pin).remote(folder) for pin in pins], strict=True):
        try:
            problem = None if ray.get(answer) else "the sweep's files are not there"
        except ray.exceptions.RayTaskError as error:
            problem = f"{type(error.cause).__name__}: {error.cause}"
        except ray.exceptions.RayError:
            continue  # the node has just left
        if problem:
            raise UserError(
                f"The node {node['NodeManagerAddress']} cannot use {folder}: {problem}. "
                "Install ccil-rllib on every node, and give --storage a place that all of them share."
            )
