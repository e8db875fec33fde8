"""Which of RLlib's own options take effect in these methods. Any other is refused by name, not ignored."""

import functools
from collections.abc import Iterable
from typing import Any

from ray.rllib.algorithms.algorithm_config import AlgorithmConfig

from ccil_rllib.errors import UserError, unknown
from ccil_rllib.ray_internals import HONOURED_OPTIONS
from ccil_rllib.settings.recipes import Method

_HONOURED = HONOURED_OPTIONS | {
    "algo_class", "env", "env_config", "seed", "log_level", "log_sys_usage", "stats_cls_lookup",
    "placement_strategy", "num_cpus_for_main_process", "custom_resources_for_main_process",
    "num_env_runners", "num_cpus_per_env_runner", "num_gpus_per_env_runner", "custom_resources_per_env_runner",
    "restart_failed_env_runners", "max_num_env_runner_restarts", "validate_env_runners_after_construction",
    "env_runner_health_probe_timeout_s", "env_runner_restore_timeout_s",
    "min_time_s_per_iteration", "min_sample_timesteps_per_iteration",
    "env_runner_cls",
    # What these can ask for is what always happens.
    "clip_actions", "disable_env_checking", "create_env_on_local_worker",
    # RLlib sets these itself, or by platform.
    "simple_optimizer", "policies",
    "torch_compile_learner_dynamo_backend", "torch_compile_worker_dynamo_backend",
}  # fmt: skip
_ALREADY_SO = {"rollout_fragment_length": "auto", "sample_timeout_s": None}
_ADVICE = {
    "gpu": "They train small networks on one CPU core.",
    "learner": "They update in one process.",
    "eval": "Call algorithm.evaluate() instead.",
    "model": "Set hidden_sizes instead.",
}


@functools.cache
def _defaults() -> dict[str, Any]:
    return vars(AlgorithmConfig())


def refuse_if_rllibs(method: Method, key: str) -> None:
    if key in _defaults() and key not in _HONOURED:
        advice = next((text for word, text in _ADVICE.items() if word in key), "")
        if key == "lr":
            rates = [name for name in method.settings_class.model_fields if name.endswith("_lr")]
            advice = f"Set one of {', '.join(rates)} instead."
        message = f"RLlib's option {key.lstrip('_')} does not apply to these methods: leave it out. {advice}"
        raise UserError(message.strip())


def ignored(options: dict[str, Any]) -> list[str]:
    """Those of a config's attributes that were changed, to no effect."""
    return [
        key
        for key, usual in _defaults().items()
        if key not in _HONOURED and not key.startswith("callbacks")
        if options.get(key, usual) not in (usual, _ALREADY_SO.get(key, usual))
    ]


def without_filled(values: dict[str, Any], filled: dict[str, Any]) -> dict[str, Any]:
    """A config's dict without the values that `to_dict` filled in and the user has left as they were."""
    return {
        key: value
        for key, value in values.items()
        if key not in filled or type(value) is not type(filled[key]) or value != filled[key]
    }


def check_names(config: Any, keys: Iterable[str]) -> None:
    """RLlib would take a misspelt one without a word."""
    known = [*config.method.settings_class.model_fields, *vars(type(config)())]
    for key in keys:
        if config.attribute_of(key) not in known and not hasattr(type(config), key) and key[0] != "_":
            raise unknown("config key", key, known)


def check(config: Any) -> None:
    check_names(config, vars(config))
    for key in ignored(vars(config)):
        refuse_if_rllibs(config.method, key)
    if config.is_multi_agent:
        raise UserError("RLlib's option policies does not apply to these methods, which train one agent.")
