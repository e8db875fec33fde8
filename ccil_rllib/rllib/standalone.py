"""An RLlib algorithm that needs Ray only if it has remote workers, and that builds in silence.

Ray 2.61 has no option or hook for most of this, so the workarounds are kept together here.
"""

import contextlib
import tempfile
from collections.abc import Iterator
from typing import Any

import ray
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.env import env_runner_group
from ray.util import log_once

from ccil_rllib.local_ray import ensure_ray, offline


class _RayWithoutStore:
    """RLlib's runner group stores the config and the weights for remote runners even when there are none. That would
    start Ray, which costs seconds and half a gigabyte, or wait minutes for a cluster that has died."""

    @staticmethod
    def put(value: Any) -> Any:
        return value

    def __getattr__(self, name: str) -> Any:
        return getattr(ray, name)


@contextlib.contextmanager
def _without_ray() -> Iterator[None]:
    before, env_runner_group.ray = env_runner_group.ray, _RayWithoutStore()
    try:
        with offline():
            yield
    finally:
        env_runner_group.ray = before


def silence_notices(algorithm: type) -> None:
    """One offers an old API stack that these methods lack, and one blames us for a class that RLlib itself builds.
    RLlib gives each once a process, so this uses them up."""
    log_once(f"{algorithm.__name__}_on_new_api_stack")
    log_once("RLModule(config=[RLModuleConfig object])")


class StandaloneAlgorithm(Algorithm):
    config: Any

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._alone = contextlib.ExitStack()
        with self._alone:
            self._alone.enter_context(_without_ray())  # until `setup` finds that there are workers
            super().__init__(*args, **kwargs)

    def setup(self, config: Any) -> None:
        if self.config.num_env_runners:
            self._alone.close()
            ensure_ray()
        super().setup(config)

    def _restoring(self) -> contextlib.AbstractContextManager:
        return contextlib.nullcontext() if self.config.num_env_runners else _without_ray()

    def restore_from_path(self, *args: Any, **kwargs: Any) -> None:
        with self._restoring():
            super().restore_from_path(*args, **kwargs)

    def set_state(self, state: dict[str, Any]) -> None:
        with self._restoring():
            super().set_state(state)

    def _setup_logdir(self) -> None:
        """Outside Tune nothing is logged there, so leave no empty folder in ~/ray_results."""
        if self._storage:
            super()._setup_logdir()
        else:
            self._logdir = tempfile.gettempdir()
