"""LGAIL (Cheng et al., 2023): CCIL's rule, with the limit at a fraction of the cheapest demonstration's cost."""

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.methods.ccil import LagrangianRule
from ccil_rllib.rllib.adversarial import AdversarialAlgorithm, AdversarialConfig
from ccil_rllib.settings.recipes import METHODS


class LGAIL(AdversarialAlgorithm):
    """Lagrangian GAIL."""


class LGAILConfig(AdversarialConfig):
    method, algorithm, rule = METHODS["lgail"], LGAIL, LagrangianRule

    def inferred_limit(self, demonstrations: Demonstrations) -> float:
        return self.settings.limit_fraction * float(demonstrations.episode_costs.min())
