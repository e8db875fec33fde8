"""RLlib's checkpoints and Tune's state pickle classes by their module's path. This keeps earlier releases' paths.

Only modules with a class that a config can hold are listed: the algorithm and the problem, with all its parts.
"""

import importlib
import importlib.abc
import importlib.util
import pickle
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import IO, Any

_METHODS = "bc", "ccil", "cvag", "expert", "gail", "iq_learn", "lgail", "malm", "own"
MOVED = {f"algorithms.{name}": f"methods.{name}" for name in _METHODS} | {
    "algorithms.config_settings": "rllib.config.settings",
    "algorithms.env_creators": "rllib.env_creators",
    "algorithms.runner": "rllib.runner",
    "envs.actions": "spaces.actions",
    "envs.catalog": "tasks.catalog",
    "envs.costs": "envs.simulators.costs",
    "envs.memory": "spaces.memory",
    "envs.observations": "spaces.observations",
    "envs.tasks.catalog": "tasks.catalog",
    "envs.user_code": "envs.simulators.user_code",
    "learning.methods": "settings.methods",
    "learning.plan": "settings.plan",
    "learning.settings": "settings.declared",
    "policy.coded_controller": "policy.controllers.coded_controller",
    "policy.onnx_controller": "policy.controllers.onnx_controller",
    "problems.asking": "problem.asking",
    "problems.problem": "problem.problem",
}


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Gives a module that has moved under its old name, and an empty package for each folder above it."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        is_folder = any(old.startswith(f"{inner}.") for old in MOVED)
        if package == "ccil_rllib" and (is_folder or inner in MOVED):
            return importlib.util.spec_from_loader(name, self, is_package=is_folder)
        return None

    def exec_module(self, module: ModuleType) -> None:
        today = MOVED.get(module.__name__.removeprefix("ccil_rllib."))
        if today:
            sys.modules[module.__name__] = importlib.import_module(f"ccil_rllib.{today}")


def keep_old_names() -> None:
    sys.meta_path.append(_Finder())


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        try:
            return super().find_class(module, name)
        except (ImportError, AttributeError):
            if not module.startswith("ccil_rllib."):
                raise

        def gone(*_: Any) -> None:
            raise pickle.UnpicklingError(f"The checkpoint needs {module}.{name}, which this release lacks.")

        return gone


def load_pickle(file: IO[bytes]) -> Any:
    """A checkpoint from Tune also names every method that the algorithm had. Those that are gone fail only if used."""
    return _Unpickler(file).load()
