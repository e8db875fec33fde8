"""Cost-constrained imitation learning on RLlib.

Importing the package registers the Gymnasium ids `ccil/<Task>-v0`. The names in `__all__` are the public
API; they load on first use, so that acting with a policy imports neither Ray nor PyTorch.
"""

import importlib
import os
from typing import Any

from ccil_rllib.migrations.old_names import keep_old_names
from ccil_rllib.tasks.catalog import register_tasks

__version__ = "0.5.0"

os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
register_tasks()
keep_old_names()

_PUBLIC = {
    "errors": ["TrainingError", "UserError"],
    "demos.demonstrations": ["Demonstrations"],
    "demos.formats": ["load_demonstrations"],
    "policy.policy": ["Policy", "load_policy"],
    "methods.bc": ["BC", "BCConfig"],
    "methods.ccil": ["CCIL", "CCILConfig", "LagrangianRule"],
    "methods.cvag": ["CVAG", "CVAGConfig"],
    "methods.gail": ["GAIL", "GAILConfig"],
    "methods.iq_learn": ["IQLearn", "IQLearnConfig"],
    "methods.lgail": ["LGAIL", "LGAILConfig"],
    "methods.malm": ["MALM", "MALMConfig"],
    "methods.own": ["config_for"],
    "learning.constraint": ["ConstraintRule", "Samples", "Transitions"],
    "rllib.adversarial": ["AdversarialAlgorithm"],
    "runs.local_run": ["train"],
    "runs.judged.certification": ["certify"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = list(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
