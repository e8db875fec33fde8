from dataclasses import replace

import numpy as np
import pytest
import torch

from ccil_rllib.algorithms.steering import steered
from ccil_rllib.learning.constraint import Batch, Samples
from tests.support import box, random_policy


class Known:
    """Q^r = 5 a and Q^d = a³. It remembers only states whose input is 7."""

    def advantages(self, inputs, actions, usual):
        return np.hstack([5 * (actions - usual), actions**3 - usual**3])

    def recall(self, count, rng):
        return torch.full((count, 1), 7.0), np.ones((count, 2))


def test_models_replace_the_cost_advantage_join_the_rewards_and_answer_for_remembered_states():
    policy = random_policy(1, box(1))
    weights, biases = ([np.zeros_like(part) for part in parts] for parts in (policy.weights, policy.biases))
    policy = replace(policy, weights=weights, biases=biases, log_std=np.log(np.float32([0.1])))
    real = Samples(np.array([13.0, 7.0]), np.full((2, 1), 99.0), np.zeros((2, 1)), np.ones((2, 1)))
    batch = Batch(torch.zeros(2, 1), torch.tensor([[0.5], [-0.5]]), real)

    inputs, actions, samples = steered(batch, Known(), policy, 0.25, np.random.default_rng(0))
    imagined = actions[2:, 0].numpy()
    assert inputs.ravel().tolist() == [0, 0, 7, 7, 7, 7]
    assert 0 < np.abs(imagined).max() < 0.3
    # GAE's ±3 and twice as much from the model, which is 12 for each unit of action.
    assert samples.reward_advantages == pytest.approx([9, -9, *(12 * imagined)], rel=1e-5)
    assert samples.cost_advantages[:, 0] == pytest.approx([0.125, -0.125, *((imagined / 4) ** 3 * 4)], rel=1e-5)
