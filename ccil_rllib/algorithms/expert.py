"""The expert trainer: CCIL's step and rule on the true reward, with a given limit (TRPO-Lagrangian)."""

from ccil_rllib.algorithms.ccil import LagrangianRule
from ccil_rllib.algorithms.config import ImitationConfig
from ccil_rllib.algorithms.trust_region import TrustRegionAlgorithm, TrustRegionLearner, TrustRegionModule
from ccil_rllib.learning.recipes import EXPERT


class Expert(TrustRegionAlgorithm):
    """Constrained reinforcement learning."""


class ExpertConfig(ImitationConfig):
    method, algorithm, rule = EXPERT, Expert, LagrangianRule
    module, learner = TrustRegionModule, TrustRegionLearner
