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
    "envs.catalog": "envs.tasks.catalog",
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
        ours = name.startswith("ccil_rllib.") and name.removeprefix("ccil_rllib.") in _MOVED
        return importlib.util.spec_from_loader(name, self) if ours else None

    def exec_module(self, module: ModuleType) -> None:
        home = vars(importlib.import_module(f"ccil_rllib.{_MOVED[module.__name__.removeprefix('ccil_rllib.')]}"))
        vars(module).update({name: value for name, value in home.items() if not name.startswith("__")})
        vars(module).update({old: home[new] for old, new in _RENAMED.items() if new in home})


def keep_old_names() -> None:
    sys.meta_path.append(_Finder())
