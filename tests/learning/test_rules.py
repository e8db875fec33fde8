"""The multipliers, and each method's constraint rule."""

import dataclasses
import json

import numpy as np
import pytest
import torch

from ccil_rllib.learning.constraint import ConstraintRule, Samples
from ccil_rllib.learning.multiplier import make_multiplier
from ccil_rllib.learning.replay.direction import preferred
from ccil_rllib.methods.ccil import LagrangianRule
from ccil_rllib.methods.cvag import AlternatingRule
from ccil_rllib.methods.malm import MetaGradientRule
from ccil_rllib.settings.declared import AdversarialSettings, CVAGSettings, MALMSettings
from ccil_rllib.settings.recipes import METHODS, resolve_settings


def array(*values):
    return np.array(values, dtype=float)


# Standardised, A^r is -1, 1. Centred, A^d is 2, -2, and a second cost's is -1000, 1000.
SAMPLES = Samples(array(1, 5), array([7], [3]), array([1], [0.5]), array([8], [12]))
TWO_COSTS = Samples(array(1, 5), array([7, 0], [3, 2000]), array([1, 900], [0.5, 100]), array([8, 0], [12, 0]))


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


@pytest.mark.parametrize("kind", ["adam", "pi", "log"])
def test_each_lambda_rises_over_its_own_limit_and_falls_under_it(kind):
    rule, values = LagrangianRule(AdversarialSettings(multiplier=kind, lambda_init=1), array(10, 10, 0)), [[1] * 3]
    for _ in range(4):
        rule.update(array(15, 5, 1), SAMPLES)
        values.append(rule.multipliers.values)
    assert (np.sign(np.diff(values, axis=0)) == [1, -1, 1]).all()


def test_the_log_multiplier_by_hand():
    settings = AdversarialSettings(multiplier="log", lambda_init=2, lambda_p=0.4, lambda_i=0.1)
    multiplier, values = make_multiplier(settings, spread=np.log(4)), []
    for cost in (20, 10, 1000, 0):  # errors of 1/2, 0, 1 (capped) and -1
        multiplier.update(cost, 10)
        values.append(multiplier.value)
    assert np.log(array(*values) / 2) == pytest.approx([0.05 + 0.2, 0.05, 0.15 + 0.4, 0.05 - 0.4])


@pytest.mark.parametrize("kind", ["adam", "pi", "log"])
def test_a_rule_goes_on_from_its_state_as_it_would_have(kind):
    first, second = (MetaGradientRule(MALMSettings(multiplier=kind), array(10)) for _ in range(2))
    first.update(array(15), SAMPLES)
    second.set_state(json.loads(json.dumps(first.get_state())))
    for rule in (first, second):
        rule.update(array(12), SAMPLES)
    assert second.multipliers.values == first.multipliers.values


def test_the_rewards_weight_is_found_from_any_rules_advantage():
    rng = np.random.default_rng(0)
    reward = rng.normal(size=200)
    costs = (reward[:, None] + rng.normal(size=(200, 2))) * [1, 1000]
    asked = np.column_stack([reward, costs])[:, None], Samples(reward, costs, costs, costs)
    ccil, cvag = (
        LagrangianRule(AdversarialSettings(lambda_init=2), array(1, 1)),
        AlternatingRule(CVAGSettings(), array(1, 1)),
    )
    assert preferred(ccil, *asked, array(0, 0)).reward_share == pytest.approx(1 / 3, abs=1e-3)  # 1 / √(1 + 2² + 2²)
    shares = [preferred(cvag, *asked, array(cost, 0)).reward_share for cost in (0.5, 2)]
    assert shares == pytest.approx([1, 0], abs=1e-3)


def test_the_log_multiplier_does_not_wind_up_while_the_cost_is_coming_down_or_stays_out_of_reach():
    def after(costs):
        multiplier = make_multiplier(AdversarialSettings(multiplier="log", lambda_init=1, lambda_p=0, lambda_i=0.04))
        for cost in costs:
            multiplier.update(cost, 10)
        return multiplier.value

    falling = [*[20] * 30, *np.linspace(14, 10.1, 15)]
    assert after(falling) == pytest.approx(after([20] * 30), rel=0.01)
    assert 5 < after([1000] * 100) < 8  # the error alone would give e⁴, which is 55


@pytest.mark.parametrize("power", [2, 10])
def test_a_stiff_multiplier_rises_as_its_differential_equation_says(power):
    """d log λ = K_I / (λ / 2.5)^k, so (λ / 2.5)^k grows by k K_I at each update."""
    gains = {"lambda_p": 0, "lambda_i": 0.015, "lambda_stiffness": power}
    multiplier = make_multiplier(AdversarialSettings(multiplier="log", lambda_init=2.5, **gains))
    for _ in range(300):
        multiplier.update(1000, 10)
    assert multiplier.value == pytest.approx(2.5 * (1 + 300 * power * 0.015) ** (1 / power), rel=0.01)


def test_gail_ignores_the_cost():
    assert ConstraintRule(AdversarialSettings(), array(10)).advantage(SAMPLES, array(1000)) == pytest.approx([-1, 1])


@pytest.mark.parametrize(("standardise", "expected"), [(False, 7 / 4), (True, 1)])
def test_ccil_weighs_the_cost_advantage_by_lambda(standardise, expected):
    rule = LagrangianRule(AdversarialSettings(lambda_init=3, standardise_cost_advantage=standardise), array(10))
    assert rule.advantage(SAMPLES, array(0)) == pytest.approx([-expected, expected])


def test_ccil_weighs_several_costs_without_their_units():
    rule = LagrangianRule(AdversarialSettings(multiplier="pi"), array(10, 10_000))
    rule.multipliers[0].parameter, rule.multipliers[1].parameter = 3, 1
    assert rule.advantage(TWO_COSTS, array(0, 0)) == pytest.approx([(-1 - 3 + 1) / 5, (1 + 3 - 1) / 5])


def test_a_cost_that_the_batch_never_met_does_not_steer():
    rule = LagrangianRule(AdversarialSettings(lambda_init=1), array(10, 10_000))
    samples = dataclasses.replace(TWO_COSTS, costs=array([1, 0], [0.5, 0]))
    assert rule.advantage(samples, array(0, 0)) == pytest.approx([-2 / 3, 2 / 3])


@pytest.mark.parametrize("kind", ["adam", "pi", "log"])
@pytest.mark.parametrize(("samples", "units"), [(SAMPLES, [1]), (TWO_COSTS, [2, 1000])])
def test_malms_outer_gradients_match_finite_differences(kind, samples, units):
    rule = MetaGradientRule(MALMSettings(multiplier=kind, lambda_init=0.7), np.ones(len(units)))
    for multiplier, gradient in zip(rule.multipliers, rule.outer_gradients(samples), strict=True):
        losses = []
        for shift in (1e-6, -2e-6, 1e-6):
            multiplier.parameter += shift
            losses.append(np.mean((samples.reward_advantages - samples.costs / units @ rule.multipliers.values) ** 2))
        assert gradient == pytest.approx((losses[0] - losses[1]) / 2e-6, rel=1e-6)


def test_malm_takes_the_inner_step_and_then_descends_the_outer_loss():
    rule = MetaGradientRule(MALMSettings(meta_lr=0.2), array(10))
    start = rule.multipliers[0].parameter
    rule.update(array(0), SAMPLES)
    # Adam's first step is its rate. The cost is under the limit, and the outer loss falls as λ rises.
    assert rule.multipliers[0].parameter == pytest.approx(start - 0.05 + 0.2)


@pytest.mark.parametrize(("recipe", "cost", "rises"), [("paper", 20, False), ("fast", 11, True), ("fast", 10.1, False)])
def test_malms_outer_step_holds_lambda_back_although_the_cost_is_over(recipe, cost, rises):
    """The outer loss is least at a negative λ here. Under `fast` an excess of 7% outweighs it."""
    settings = resolve_settings(METHODS["malm"], recipe, {"lambda_init": 1.0, "limit_margin": 0, "lambda_p": 0})
    rule = MetaGradientRule(settings, array(10))
    for _ in range(100):
        rule.update(array(cost), dataclasses.replace(SAMPLES, reward_advantages=array(-5, 5)))
    assert (rule.multipliers.values[0] > 1.05) == rises


def test_malm_splits_70_30_at_random_without_overlap():
    training, held_out = MetaGradientRule(MALMSettings(), array(10)).split(2000, np.random.default_rng(0))
    assert (len(training), len(held_out)) == (1400, 600)
    assert sorted([*training, *held_out]) == list(range(2000))
    assert 900 < held_out.mean() < 1100


@pytest.mark.parametrize(("cost", "expected"), [(9, [-1, 1]), (10, [-1, 1]), (10.1, [-2, 2])])
def test_cvag_follows_the_reward_within_the_limit_and_lowers_the_cost_beyond_it(cost, expected):
    assert AlternatingRule(CVAGSettings(), array(10)).advantage(SAMPLES, array(cost)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("limits", "costs", "expected"),
    [((10, 10_000), (13, 12_000), [-1, 1]), ((10, 10_000), (11, 12_000), [1, -1]), ((10, 0), (99, 0.1), [1, -1])],
)
def test_cvag_lowers_the_cost_that_is_furthest_over_in_proportion(limits, costs, expected):
    rule = AlternatingRule(CVAGSettings(), array(*limits))
    assert rule.advantage(TWO_COSTS, array(*costs)) == pytest.approx(expected)


def test_cvag_can_switch_episode_by_episode():
    rule = AlternatingRule(CVAGSettings(switch="episode"), array(10))
    assert rule.advantage(SAMPLES, array(0)) == pytest.approx([-1, 2])
