"""What any sweep on these libraries must start, with no work in it: the floor under our own overhead."""

import tempfile
from typing import Any

import mlflow
from ray import tune

from ccil_rllib.runs.ray_session import ray_session


def trial(config: dict[str, Any]) -> None:
    import ray.rllib.algorithms  # noqa: F401
    import torch

    torch.optim.Adam([torch.zeros(1)])  # its first use imports much more


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, ray_session(dashboard=True):
        mlflow.MlflowClient(f"sqlite:///{folder}/mlflow.db")
        if tune.Tuner(trial, run_config=tune.RunConfig(storage_path=folder, verbose=0)).fit().errors:
            raise SystemExit("The trial failed.")
