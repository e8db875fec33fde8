"""RLlib's checkpoints and Tune's state pickle classes by their module's path. This keeps earlier releases' paths."""

import importlib
import importlib.abc
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "algorithms.adversarial": "rllib.adversarial",
    "algorithms.base": "rllib.algorithm",
    "algorithms.config": "rllib.config.imitation",
    "algorithms.env_creators": "rllib.env_creators",
    "algorithms.config_settings": "rllib.config.settings",
    "algorithms.runner": "rllib.runner",
    "algorithms.trust_region": "rllib.on_policy",
    "envs.catalog": "tasks.catalog",
    "policy.rollout": "play.rollout",
    "algorithms.bc": "methods.bc",
    "algorithms.ccil": "methods.ccil",
    "algorithms.cvag": "methods.cvag",
    "algorithms.expert": "methods.expert",
    "algorithms.gail": "methods.gail",
    "algorithms.iq_learn": "methods.iq_learn",
    "algorithms.lgail": "methods.lgail",
    "algorithms.malm": "methods.malm",
    "algorithms.own": "methods.own",
    "envs.actions": "spaces.actions",
    "envs.masks": "spaces.masks",
    "envs.memory": "spaces.memory",
    "envs.observations": "spaces.observations",
    "envs.spaces": "spaces.parts",
    "envs.tasks.catalog": "tasks.catalog",
    "envs.tasks.locomotion": "tasks.locomotion",
    "envs.tasks.navigation.env": "tasks.navigation.env",
    "evaluation.playing.own_metrics": "play.own_metrics",
    "evaluation.playing.rollout": "play.rollout",
    "evaluation.playing.training_tracker": "play.training_tracker",
    "learning.former_settings": "migrations.former_settings",
    "learning.methods": "settings.methods",
    "learning.plan": "settings.plan",
    "learning.recipes": "settings.recipes",
    "learning.settings": "settings.declared",
    "policy.coded_controller": "policy.controllers.coded_controller",
    "policy.controller": "policy.controllers.controller",
    "policy.onnx_controller": "policy.controllers.onnx_controller",
    "problems.asking": "problem.asking",
    "problems.demo_options": "problem.demo_options",
    "problems.problem": "problem.problem",
    "envs.costs": "envs.simulators.costs",
    "envs.user_code": "envs.simulators.user_code",
}
_RENAMED = {
    "TrustRegionAlgorithm": "OnPolicyAlgorithm",
    "TrustRegionLearner": "OnPolicyLearner",
    "TrustRegionModule": "OnPolicyModule",
}


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        is_package = any(old.startswith(f"{inner}.") for old in _MOVED)
        if package != "ccil_rllib" or not (is_package or inner in _MOVED):
            return None
        return importlib.util.spec_from_loader(name, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        if hasattr(module, "__path__"):
            return
        home = vars(importlib.import_module(f"ccil_rllib.{_MOVED[module.__name__.removeprefix('ccil_rllib.')]}"))
        vars(module).update({name: value for name, value in home.items() if not name.startswith("__")})
        vars(module).update({old: home[new] for old, new in _RENAMED.items() if new in home})


def keep_old_names() -> None:
    sys.meta_path.append(_Finder())
