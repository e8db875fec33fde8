"""The expert trainer: CCIL's step and rule on the true reward, with a given limit (TRPO-Lagrangian)."""

from ccil_rllib.methods.ccil import LagrangianRule
from ccil_rllib.rllib.config.imitation import ImitationConfig
from ccil_rllib.rllib.on_policy import OnPolicyAlgorithm, OnPolicyLearner, OnPolicyModule
from ccil_rllib.settings.recipes import EXPERT


class Expert(OnPolicyAlgorithm):
    """Constrained reinforcement learning."""


class ExpertConfig(ImitationConfig):
    method, algorithm, rule = EXPERT, Expert, LagrangianRule
    module, learner = OnPolicyModule, OnPolicyLearner
