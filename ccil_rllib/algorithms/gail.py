"""GAIL (Ho and Ermon, 2016): the policy follows A^r and ignores the cost."""

from ccil_rllib.algorithms.adversarial import AdversarialConfig
from ccil_rllib.algorithms.examined import ExaminedAlgorithm
from ccil_rllib.learning.constraint import ConstraintRule
from ccil_rllib.learning.recipes import METHODS


class GAIL(ExaminedAlgorithm):
    """Generative adversarial imitation learning."""


class GAILConfig(AdversarialConfig):
    method, algorithm, rule = METHODS["gail"], GAIL, ConstraintRule
