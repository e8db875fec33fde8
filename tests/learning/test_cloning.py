"""The exact clone, and the arithmetic that it and the replay learner are made of."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from gymnasium import spaces

from ccil_rllib import Demonstrations
from ccil_rllib.learning.action_units import ActionUnits
from ccil_rllib.learning.by_hand import Pass
from ccil_rllib.learning.cloning.exact import clone
from ccil_rllib.learning.models.actor import make_actor
from ccil_rllib.learning.networks import MLP
from ccil_rllib.spaces.actions import Actions
from tests.support import box, unbounded

MIXED = Actions.of(spaces.Tuple([spaces.Box(-1, 1), spaces.Discrete(2)]))
SMALL = SimpleNamespace(hidden_sizes=(32, 32), activation="relu")


def cloned(observations, actions, space, updates=1000):
    log = Demonstrations(observations, actions, None, np.array([len(actions)]))
    return clone(log, unbounded(observations.shape[1]), space, SMALL, updates, 0, 0)


@pytest.mark.parametrize(("activation", "normalised"), [("relu", False), ("tanh", False), ("relu", True)])
def test_the_passes_by_hand_agree_with_pytorch(activation, normalised):
    torch.manual_seed(0)
    network, inputs, error = MLP([3, 5, 4, 2], 1.0, activation), torch.randn(7, 3).requires_grad_(), torch.randn(7, 2)
    x = inputs
    for layer in network.linears[:-1]:
        x = getattr(torch, activation)(
            torch.rms_norm(layer(x), [layer.out_features], eps=1e-6) if normalised else layer(x)
        )
    outputs = network.linears[-1](x)
    loss = (outputs * error).sum() + 0.1 * network.linears[0].weight.norm(dim=0).sum()
    expected = [outputs.detach(), *torch.autograd.grad(loss, [inputs, *network.parameters()])]
    forward = Pass(network, inputs.detach().numpy(), normalised)
    found = [forward.outputs, forward.input_gradient(error.numpy()), *forward.gradients(error.numpy(), 0.1)]
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_the_cloning_losss_gradient_by_hand():
    """The quantity has a spread of 0.5, so its bounds are at ±2. The choices have the chances 1/4 and 3/4."""
    units = ActionUnits(MIXED, np.float32([[-0.5, 0], [0.5, 1]]), 0)
    outputs = np.float32([[each, 0, math.log(3)] for each in (1.3, 2.5, 1.7)])
    errors = units.errors(outputs, units.of(np.float32([[0.5, 1], [1, 1], [1, 0]])), knee=0.4)
    assert errors[:, 0] == pytest.approx([0.3 / 0.5, 0, -0.3 / 0.5], abs=1e-5)
    assert errors[:, 2] == pytest.approx([0.75 - 0.99, 0.75 - 0.99, 0.75 - 0.01], abs=1e-5)


def test_a_soft_loss_also_pulls_an_output_back_to_its_bound():
    units = ActionUnits(box(1), np.float32([[-0.5], [0.5]]), 1)  # the bound is at 2
    errors = units.errors(np.float32([[2.75], [1.25]]), np.float32([[2], [2]]), units.least_knee)
    assert errors[:, 0] == pytest.approx([0.75 / 1.25, -0.75 / 1.25])


def test_an_expert_that_never_varies_still_has_a_unit():
    assert ActionUnits(box(2), np.float32([[0, 0.8]] * 5), 0).spread == pytest.approx([0.1, 0.12])


def test_it_fits_a_faint_action_as_well_as_a_bold_one_and_ignores_what_never_varied():
    seen, fresh = np.random.default_rng(0).normal(size=(2, 500, 2))
    seen[:, 1], sizes = 7, np.array([0.005, 0.9])
    errors = cloned(seen, np.sin(seen[:, :1]) * sizes, box(2)).policy.act(fresh) / sizes - np.sin(fresh[:, :1])
    assert np.abs(errors).mean(0).max() < 0.03


def test_it_follows_a_controller_through_its_threshold_and_sits_exactly_on_its_bound():
    def genset(demand):
        return np.where(demand > 0, np.clip(0.3 + demand, 0, 1), 0)

    seen, fresh = np.random.default_rng(0).uniform(-1, 1, (2, 1000, 1))
    found = cloned(seen, genset(seen), box(1, 0, 1)).policy.act(fresh)
    assert np.abs(found - genset(fresh)).mean() < 0.003
    assert (found[fresh < -0.05] == 0).all() and (found[fresh > 0.75] == 1).all()


def test_of_an_experts_two_ways_it_takes_the_commoner_and_it_stops_when_the_rest_is_noise():
    rng = np.random.default_rng(0)
    seen = rng.choice([-1.0, 1.0], (2000, 1))
    made = cloned(seen, 0.9 * seen * rng.choice([-1, 1], seen.shape, p=[0.3, 0.7]), box(1), updates=10_000)
    assert made.policy.act([[-1], [1]]).ravel() == pytest.approx([-0.9, 0.9], abs=0.1)  # their mean is ±0.36
    assert made.updates <= 2000


def test_new_units_leave_an_actors_outputs_as_they_were():
    actor, inputs = make_actor(unbounded(2), MIXED, [4]), torch.randn(5, 2)
    before = actor.outputs(inputs)
    for offset, scale in ((0.5, 0.02), (-0.1, 3.0)):
        actor.standardise_outputs(np.float32([offset]), np.float32([scale]))
        torch.testing.assert_close(actor.outputs(inputs), before)
