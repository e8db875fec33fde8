"""An RLlib algorithm that needs Ray only if it has remote workers, and that builds in silence."""

import contextlib
from collections.abc import Iterator
from typing import Any, Self

import torch
from ray.rllib.algorithms.algorithm import Algorithm
from ray.util import log_once

from ccil_rllib import ray_internals
from ccil_rllib.local_ray import ensure_ray, offline
from ccil_rllib.migrations.old_names import load_pickle


@contextlib.contextmanager
def _without_ray() -> Iterator[None]:
    with ray_internals.without_object_store(), offline():
        yield


def silence_notices(algorithm: type) -> None:
    """One offers an old API stack that these methods lack, and one blames us for a class that RLlib itself builds.
    RLlib gives each once a process, so this uses them up."""
    log_once(f"{algorithm.__name__}_on_new_api_stack")
    log_once("RLModule(config=[RLModuleConfig object])")


class StandaloneAlgorithm(ray_internals.AlgorithmInternals, Algorithm):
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
        # RLlib would also put PyTorch in its deterministic mode, which imports its compiler and so takes seconds.
        # On one thread it is deterministic as it is.
        with ray_internals.replaced(torch, "use_deterministic_algorithms", lambda mode: None):
            super().setup(config)

    @classmethod
    def from_checkpoint(cls, *args: Any, **kwargs: Any) -> Self:
        with ray_internals.reading_checkpoints_with(load_pickle):
            return super().from_checkpoint(*args, **kwargs)

    def _restoring(self) -> contextlib.AbstractContextManager:
        return contextlib.nullcontext() if self.config.num_env_runners else _without_ray()

    def restore_from_path(self, *args: Any, **kwargs: Any) -> None:
        with self._restoring():
            super().restore_from_path(*args, **kwargs)

    def set_state(self, state: dict[str, Any]) -> None:
        with self._restoring():
            super().set_state(state)
