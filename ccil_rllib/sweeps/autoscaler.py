"""How far a cluster can grow. Ray publishes no such figure, so this reads the file that its autoscaler was given."""

import math
from pathlib import Path
from typing import Any

import psutil
import ray
import yaml

ON_HEAD = "node:__internal_head__"


def worker_cpus(config: dict[str, Any]) -> list[float]:
    """For each worker of the largest cluster that the file allows. A lab's machines declare none until they join."""
    most, workers = config.get("max_workers", 2), []
    for name, kind in config.get("available_node_types", {}).items():
        count = kind.get("max_workers", 0 if name == config.get("head_node_type") else most)
        workers += [kind.get("resources", {}).get("CPU", math.inf)] * min(count, most)
    return sorted(workers, reverse=True)[:most]


def _look() -> list[float] | None:
    ours = f"--logs-dir={ray._private.worker._global_node.get_logs_dir_path()}"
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
    """Their CPUs. None if that is not known, as when the autoscaler runs outside the head, under KubeRay."""
    return ray.get(ray.remote(num_cpus=0, resources={ON_HEAD: 0.001})(_look).remote())
