"""Any method's RLlib config. A user's is the adversarial methods', with that user's rule or algorithm."""

import importlib
from functools import partial
from typing import Any

from ccil_rllib.learning.checked_rule import CheckedRule
from ccil_rllib.learning.own_method import OwnMethod
from ccil_rllib.rllib.adversarial import AdversarialAlgorithm, AdversarialConfig
from ccil_rllib.settings.methods import Method
from ccil_rllib.settings.recipes import find_method


def config_for(method: str | Method) -> Any:
    """A new config. `method` is anything that `--method` takes, such as "ccil" or "mine.py:Mine"."""
    method = find_method(method) if isinstance(method, str) else method
    if not isinstance(method, OwnMethod):
        module = importlib.import_module(f"ccil_rllib.methods.{method.name.replace('-', '_')}")
        return getattr(module, f"{method.title.replace('-', '')}Config")()
    algorithm = type(method.title, (method.algorithm or AdversarialAlgorithm,), {"__module__": __name__})
    members = {"method": method, "algorithm": algorithm, "rule": staticmethod(partial(CheckedRule, method))}
    return type(f"{method.title}Config", (AdversarialConfig,), {**members, "__module__": __name__})()
