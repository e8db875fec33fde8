import numpy as np
import pytest
import torch

from ccil_rllib.learning.lookahead import GAMMA, Lookahead


def drift(noise_inputs, unit):
    """x' = 0.8 x + 0.2 a. A step costs 1 with the chance 0.1 + 0.05 x, so ∂Q/∂a = 0.01 γ / (1 - 0.8 γ).
    The reward is -x, whose slope is -20 times that."""
    rng, steps, copies = np.random.default_rng(0), 300, 200
    actions, x = rng.uniform(-2, 2, (steps, copies, 1)), np.zeros((steps + 1, copies, 1))
    for t in range(steps):
        x[t + 1] = 0.8 * x[t] + 0.2 * actions[t]
    inputs = torch.tensor(np.concatenate([2.5 * x, rng.normal(size=(steps + 1, copies, noise_inputs))], 2)).float()
    costs, never = unit * (rng.random((steps, copies, 1)) < 0.1 + 0.05 * x[:-1]), np.zeros((steps, copies), bool)
    lookahead = Lookahead(1)
    lookahead.add(inputs[:-1], torch.tensor(actions).float(), inputs[1:], np.dstack([-x[:-1], costs]), never, never)
    assert lookahead.prepare(rng)
    return lookahead, inputs[100]


def slopes(lookahead, inputs):
    ones = torch.ones(len(inputs), 1)
    return lookahead.advantages(inputs, ones, -ones) / 2


@pytest.mark.parametrize(("noise_inputs", "unit"), [(0, 1.0), (30, 1e-4)])
def test_it_finds_an_actions_delayed_effect_on_a_noisy_cost(noise_inputs, unit):
    rewards, found = (slopes(*drift(noise_inputs, unit)) / [1, unit]).T
    assert rewards.mean() == pytest.approx(-0.2 * GAMMA / (1 - 0.8 * GAMMA), rel=0.2)
    assert found.mean() == pytest.approx(0.01 * GAMMA / (1 - 0.8 * GAMMA), rel=0.35)
    assert (found > 0).mean() > 0.85


def test_a_restored_lookahead_keeps_its_models_until_it_has_experience_again():
    (lookahead, inputs), restored = drift(0, 1.0), Lookahead(1)
    assert not restored.prepare(np.random.default_rng(0))
    expected = slopes(lookahead, inputs)
    restored.set_state(lookahead.get_state())
    assert slopes(restored, inputs).tolist() == expected.tolist()
