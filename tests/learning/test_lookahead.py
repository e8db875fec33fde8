import numpy as np
import pytest
import torch

from ccil_rllib.learning.networks import adam
from ccil_rllib.learning.parts.lookahead import Lookahead, blend


def test_the_model_sees_what_an_action_does_to_a_cost_that_comes_later():
    """A point drifts right, and the action pushes it by a little. It costs beyond 1, and starts again at 1.3."""
    torch.manual_seed(0)
    rng, model = np.random.default_rng(0), Lookahead(1, 1, 1, 0.9)
    optimiser, position = adam(model.trained.parameters(), 2e-3), rng.uniform(-2, 1.3, 64)
    for _ in range(15):
        steps = []
        for push in rng.normal(size=(25, 64)):
            following = position + 0.1 + 0.02 * push
            steps.append((position, push, following, following > 1, following > 1.3))
            position = np.where(following > 1.3, -2, following)
        *arrays, costs, ended = map(np.array, zip(*steps, strict=True))
        inputs = [torch.from_numpy(values[..., None]).float() for values in arrays]
        model.remember(*inputs, costs[..., None].astype(float), (ended, np.zeros_like(ended)))
        model.fit(optimiser, rng)
    places = torch.tensor([[-1.5], [0.0], [0.5]])
    forward, back = (
        model.advantages(places, torch.full((3, 1), push), torch.zeros(3, 1))[:, 0] for push in (1.0, -1.0)
    )
    assert model.trust == 1
    assert (forward[1:] > 0).all() and (back[1:] < 0).all()
    assert forward[2] > abs(forward[0])


def test_a_blend_weighs_both_at_one_spread_and_keeps_the_measured_one():
    measured, modelled = np.array([[2.0, 2, 2], [2, 2, 2], [-2, -2, -2], [-2, -2, -2]]), np.array([[9.0], [-9]] * 2)
    blended = blend(measured, modelled, np.array([0, 0.5, 1]))
    assert pytest.approx(np.array([[2, 2, -2, -2], [8**0.5, 0, 0, -(8**0.5)], [2, -2, 2, -2]])) == blended.T
