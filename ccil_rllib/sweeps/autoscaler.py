"""How far a cluster can grow. Ray publishes no such figure, so this reads the file that its autoscaler was given."""

import math
from pathlib import Path
from typing import Any

import psutil
import ray
import yaml

from ccil_rllib.ray_internals import HEAD_RESOURCE, logs_dir


def worker_cpus(config: dict[str, Any]) -> list[float]:
    """Return the CPUs of each worker of the largest cluster that the file allows. A lab's own declare none."""
    most, workers = config.get("max_workers", 2), []
    for name, kind in config.get("available_node_types", {}).items():
        count = kind.get("max_workers", 0 if name == config.get("head_node_type") else most)
        workers += [kind.get("resources", {}).get("CPU", math.inf)] * min(count, most)
    return sorted(workers, reverse=True)[:most]


def _look() -> list[float] | None:
    ours = f"--logs-dir={logs_dir()}"
    for process in psutil.process_iter(["cmdline", "cwd"]):
        words = process.info["cmdline"] or []
        if ours in words and any(Path(word).name == "monitor.py" for word in words):
            given = dict(word.split("=", 1) for word in words if "=" in word).get("--autoscaling-config")
            try:
                path = given and Path(process.info["cwd"] or "", Path(given).expanduser())
                return worker_cpus(yaml.safe_load(path.read_text())) if path else []
            except (OSError, yaml.YAMLError):
                return None
    return None


def possible_workers() -> list[float] | None:
    """Return their CPUs, or None if that is not known, as under KubeRay, whose autoscaler runs outside the head."""
    return ray.get(ray.remote(num_cpus=0, resources={HEAD_RESOURCE: 0.001})(_look).remote())
