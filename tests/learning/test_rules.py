"""The multipliers, and each method's constraint rule."""

import numpy as np
import pytest
import torch

from ccil_rllib.algorithms.ccil import LagrangianRule
from ccil_rllib.algorithms.cvag import AlternatingRule
from ccil_rllib.algorithms.malm import MetaGradientRule
from ccil_rllib.learning.constraint import ConstraintRule, Samples
from ccil_rllib.learning.multiplier import make_multiplier
from ccil_rllib.learning.settings import AdversarialSettings, CVAGSettings, MALMSettings

# Standardised, A^r is -1, 1. Centred, A^d is 2, -2.
SAMPLES = Samples(np.array([1.0, 5.0]), np.array([7.0, 3.0]), np.array([1.0, 0.5]), np.array([8.0, 12.0]))


def test_the_papers_multiplier_follows_pytorchs_adam():
    multiplier = make_multiplier(AdversarialSettings())
    assert multiplier.value == pytest.approx(0.01)
    parameter = torch.tensor(multiplier.parameter, dtype=torch.double, requires_grad=True)
    optimiser = torch.optim.Adam([parameter], lr=0.05, maximize=True)
    for cost in (30, 25, 12, 3, 0, 0, 0):
        multiplier.update(cost, 10)
        parameter.grad = torch.tensor(cost - 10, dtype=torch.double)
        optimiser.step()
        assert multiplier.value == pytest.approx(torch.nn.functional.softplus(parameter).item())


def test_the_pi_multiplier_by_hand():
    multiplier = make_multiplier(AdversarialSettings(multiplier="pi", lambda_init=0.1, lambda_p=2, lambda_i=0.5))
    values = []
    for cost in (12, 10, 1000, 0):  # relative errors of 0.2, 0, 1 (capped) and -1
        multiplier.update(cost, 10)
        values.append(multiplier.value)
    assert values == pytest.approx([0.2 + 0.4, 0.2, 0.7 + 2, 0])


@pytest.mark.parametrize("kind", ["adam", "pi"])
@pytest.mark.parametrize(("cost", "limit", "direction"), [(15, 10, 1), (5, 10, -1), (1, 0, 1)])
def test_lambda_rises_over_the_limit_and_falls_under_it(kind, cost, limit, direction):
    rule, values = LagrangianRule(AdversarialSettings(multiplier=kind, lambda_init=1), limit), [1]
    for _ in range(4):
        rule.update(cost, SAMPLES)
        values.append(rule.multiplier.value)
    assert (np.sign(np.diff(values)) == direction).all()


def test_gail_ignores_the_cost():
    assert ConstraintRule(AdversarialSettings(), 10).advantage(SAMPLES, 1000) == pytest.approx([-1, 1])


@pytest.mark.parametrize(("standardise", "expected"), [(False, 7 / 4), (True, 1)])
def test_ccil_weighs_the_cost_advantage_by_lambda(standardise, expected):
    rule = LagrangianRule(AdversarialSettings(lambda_init=3, standardise_cost_advantage=standardise), 10)
    assert rule.advantage(SAMPLES, 0) == pytest.approx([-expected, expected])


@pytest.mark.parametrize("kind", ["adam", "pi"])
def test_malms_outer_gradient_matches_finite_differences(kind):
    rule = MetaGradientRule(MALMSettings(multiplier=kind, lambda_init=0.7), 10)
    gradient, losses = rule.outer_gradient(SAMPLES), []
    for shift in (1e-6, -2e-6):
        rule.multiplier.parameter += shift
        losses.append(np.mean((SAMPLES.reward_advantages - rule.multiplier.value * SAMPLES.costs) ** 2))
    assert gradient == pytest.approx((losses[0] - losses[1]) / 2e-6, rel=1e-6)


def test_malm_takes_the_inner_step_and_then_descends_the_outer_loss():
    rule = MetaGradientRule(MALMSettings(meta_lr=0.2), 10)
    start = rule.multiplier.parameter
    rule.update(0, SAMPLES)
    # Adam's first step is its rate. The cost is under the limit, and the outer loss falls as λ rises.
    assert rule.multiplier.parameter == pytest.approx(start - 0.05 + 0.2)


def test_malm_splits_70_30_at_random_without_overlap():
    training, held_out = MetaGradientRule(MALMSettings(), 10).split(2000, np.random.default_rng(0))
    assert (len(training), len(held_out)) == (1400, 600)
    assert sorted([*training, *held_out]) == list(range(2000))
    assert 900 < held_out.mean() < 1100


@pytest.mark.parametrize(("cost", "expected"), [(9, [-1, 1]), (10, [-1, 1]), (10.1, [-2, 2])])
def test_cvag_follows_the_reward_within_the_limit_and_lowers_the_cost_beyond_it(cost, expected):
    assert AlternatingRule(CVAGSettings(), 10).advantage(SAMPLES, cost) == pytest.approx(expected)


def test_cvag_can_switch_episode_by_episode():
    assert AlternatingRule(CVAGSettings(switch="episode"), 10).advantage(SAMPLES, 0) == pytest.approx([-1, 2])
