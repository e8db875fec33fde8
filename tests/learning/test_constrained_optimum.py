"""The rules steer a tabular policy to the optimum that a linear program finds."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import softmax

from ccil_rllib.learning.constraint import ConstraintRule, Samples
from ccil_rllib.methods.ccil import LagrangianRule
from ccil_rllib.methods.cvag import AlternatingRule
from ccil_rllib.methods.malm import MetaGradientRule
from ccil_rllib.settings.declared import CVAGSettings, MALMSettings

# A machine is cool (where it starts) or hot. It can rest, run, or run with its fan on.
GAMMA, START = 0.8, np.array([1.0, 0.0])
ENDS_HOT = np.array([[0.0, 0.7, 0.1], [0.2, 0.9, 0.3]])
MOVES = np.stack([1 - ENDS_HOT, ENDS_HOT], axis=-1)
REWARD, POWER, HEAT = [[0, 1, 1], [0, 1, 1]], [[0, 1000, 2000], [0, 1000, 2000]], [[0, 0, 0], [1, 1, 1]]
SIGNALS = np.stack([REWARD, POWER, HEAT], axis=-1).astype(float)
LIMITS = np.array([5000, 1.2])


def optimum():
    """Over discounted visits to each state and action, which must flow as the moves say."""
    flow = np.repeat(np.eye(2), 3, axis=1) - GAMMA * MOVES.reshape(6, 2).T
    reward, *costs = SIGNALS.reshape(6, 3).T
    solution = linprog(-reward, costs, LIMITS, flow, START)
    assert (solution.ineqlin.marginals < 0).all(), "both limits bind"
    return -solution.fun


def train(rule, iterations=1500):
    """Natural gradient steps on sampled, exact advantages. Returns the mean return and costs of the second half."""
    rng, logits, history = np.random.default_rng(0), np.zeros((2, 3)), []
    for _ in range(iterations):
        policy = 0.99 * softmax(logits, axis=1) + 0.01 / 3
        future = np.linalg.inv(np.eye(2) - GAMMA * np.einsum("sa,sat->st", policy, MOVES))
        values = future @ np.einsum("sa,sak->sk", policy, SIGNALS)
        advantages = (SIGNALS + GAMMA * MOVES @ values - values[:, None]).reshape(6, 3)
        drawn = rng.choice(6, 500, p=((1 - GAMMA) * (START @ future)[:, None] * policy).ravel())
        samples = Samples(advantages[drawn, 0], advantages[drawn, 1:], *[SIGNALS.reshape(6, 3)[drawn, 1:]] * 2)
        (rows, held_out), totals = rule.split(500, rng), START @ values
        followed = np.bincount(drawn[rows], rule.advantage(samples[rows], totals[1:]), 6)
        logits += 0.05 * (followed / np.bincount(drawn[rows], minlength=6).clip(1)).reshape(2, 3)
        rule.update(totals[1:], samples[held_out])
        history.append(totals)
    return np.mean(history[iterations // 2 :], axis=0)


@pytest.mark.parametrize("rule", [LagrangianRule, MetaGradientRule, AlternatingRule])
def test_each_rule_finds_the_constrained_optimum(rule):
    settings = MALMSettings(multiplier="pi", lambda_p=2, lambda_i=0.1, meta_lr=0.002)
    earned, *spent = train(rule(CVAGSettings() if rule is AlternatingRule else settings, LIMITS))
    assert earned == pytest.approx(optimum(), rel=0.03)
    assert spent == pytest.approx(LIMITS, rel=0.03)


def test_without_a_rule_both_limits_are_broken():
    assert (train(ConstraintRule(CVAGSettings(), LIMITS), 300)[1:] > 1.2 * LIMITS).all()
