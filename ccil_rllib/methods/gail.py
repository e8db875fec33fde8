"""GAIL (Ho and Ermon, 2016): the policy follows A^r and ignores the cost."""

from ccil_rllib.learning.constraint import ConstraintRule
from ccil_rllib.rllib.adversarial import AdversarialAlgorithm, AdversarialConfig
from ccil_rllib.settings.recipes import METHODS


class GAIL(AdversarialAlgorithm):
    """Generative adversarial imitation learning."""


class GAILConfig(AdversarialConfig):
    method, algorithm, rule = METHODS["gail"], GAIL, ConstraintRule
