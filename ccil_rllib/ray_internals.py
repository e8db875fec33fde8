"""Every private name of Ray's that the package uses, for things that Ray 2.61 has no option or hook for.

Check this file when Ray is upgraded. RLlib and Tune are imported only where they are needed, because they are slow.
"""

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import ray
from ray._private import ray_constants, services
from ray._private.authentication import authentication_token_setup, authentication_utils
from ray._private.node import Node

HEAD_RESOURCE = "node:__internal_head__"
"""A resource that only a cluster's head has."""
CLUSTERS_VARIABLE = ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR
HONOURED_OPTIONS = {
    "_learner_class", "_rl_module_spec", "_use_msgpack_checkpoints", "_validate_config",
    "_is_frozen", "_is_atari", "_dont_auto_sync_env_runner_states",
}  # fmt: skip
"""The private attributes of a config that may differ from RLlib's defaults."""
MODEL_CONFIG_KEYS = "model_config", "_model_config"

asks_for_token = authentication_utils.is_token_auth_enabled
host_and_port = services.canonicalize_bootstrap_address
start_dashboard = Node.start_api_server


@contextlib.contextmanager
def replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextlib.contextmanager
def on_loopback(dashboard_starter: Callable[..., None]) -> Iterator[None]:
    """In the block Ray looks for no address of its own, and starts its dashboard with that function."""
    with replaced(ray_constants, "ENABLE_RAY_CLUSTER", False), replaced(Node, "start_api_server", dashboard_starter):
        yield


def forget_token() -> None:
    authentication_token_setup.AuthenticationTokenLoader.instance().reset_cache()


def cluster_runs_here() -> bool:
    """False for the address that a dead cluster left behind."""
    return ray._private.utils.read_ray_address() in services.find_gcs_addresses()


def logs_dir() -> Path:
    """This node's folder of Ray logs."""
    return Path(ray._private.worker._global_node.get_logs_dir_path())


def registered_env(name: str) -> Callable | None:
    """The function that `tune.register_env` was given under this name."""
    from ray.tune.registry import ENV_CREATOR, _global_registry

    return _global_registry.get(ENV_CREATOR, name) if _global_registry.contains(ENV_CREATOR, name) else None


def without_object_store() -> contextlib.AbstractContextManager:
    """RLlib's runner group stores the config and the weights for remote runners even when there are none. That would
    start Ray, which costs seconds and half a gigabyte, or wait minutes for a cluster that has died."""
    from ray.rllib.env import env_runner_group

    return replaced(env_runner_group, "ray", SimpleNamespace(**vars(ray) | {"put": lambda value: value}))


def reading_checkpoints_with(load: Callable[[Any], Any]) -> contextlib.AbstractContextManager:
    """In the block RLlib unpickles with `load`. A checkpoint from Tune names Ray's actor class, which copies each
    method that the algorithm had then, so the algorithm's own class takes its place."""
    from ray.rllib.utils import checkpoints

    def load_own_class(file: Any) -> Any:
        content = load(file)
        if "ctor_args_and_kwargs" in content:
            content["class"] = getattr(content["class"], "__ray_actor_class__", content["class"])
        return content

    return replaced(checkpoints, "pickle", SimpleNamespace(load=load_own_class))


def is_whole_config(values: Mapping[str, Any]) -> bool:
    """Whether these came from some config's `to_dict`."""
    return "_is_online" in values


class AlgorithmInternals:
    """Goes before RLlib's `Algorithm` among a class's bases."""

    _storage: Any

    @property
    def in_tune(self) -> bool:
        return bool(self._storage)

    def _setup_logdir(self) -> None:
        """Outside Tune nothing is logged there, so leave no empty folder in ~/ray_results."""
        if self.in_tune:
            super()._setup_logdir()  # type: ignore[misc]
        else:
            self._logdir = tempfile.gettempdir()


class ConfigInternals:
    """Goes before RLlib's `AlgorithmConfig` among a class's bases."""

    module_arguments: Callable[[], dict[str, Any]]
    _translate_special_keys: Callable[[str, bool], str]

    def attribute_of(self, key: str) -> str:
        """The attribute that a key of a config's dict stands for."""
        return self._translate_special_keys(key, False)

    def keep_runners_unsynchronised(self) -> None:
        self._dont_auto_sync_env_runner_states = True

    @property
    def _model_config_auto_includes(self) -> dict[str, Any]:
        return self.module_arguments()
