import numpy as np
import pytest
import torch
from gymnasium import spaces

from ccil_rllib.envs.actions import Actions
from ccil_rllib.evaluation.rollout import HoldingPolicy
from ccil_rllib.learning.actor import make_actor
from ccil_rllib.learning.exploration import hold_starts, hold_steps, look_ahead, with_noise
from tests.support import box, random_policy

ENDED = np.array([0, 1, 0, 0, 0, 0, 0], dtype=bool)[:, None]


def test_a_hold_starts_with_new_noise_or_a_new_episode():
    assert hold_starts(ENDED, 3).ravel().tolist() == [0, 0, 2, 3, 3, 3, 6]
    assert hold_starts(ENDED, 1).ravel().tolist() == list(range(7))


def test_looking_ahead_stops_at_the_end_of_an_episode_or_batch():
    sums, last = look_ahead(np.array([4.0, 8, 4, 8, 12, 16, 20])[:, None, None], ENDED, 3, 0.5)
    assert sums.ravel().tolist() == [8, 8, 11, 18, 25, 26, 20]
    assert last.ravel().tolist() == [1, 1, 4, 5, 6, 6, 6]


@pytest.mark.parametrize(("kept", "length", "expected"), [(1, 1000, 1), (10, 1000, 5), (100, 1000, 10), (100, 100, 2)])
def test_noise_is_held_as_long_as_the_experts_actions_stay_correlated(kept, length, expected):
    """Actions that are kept for n steps have a correlation of 1 - lag / n."""
    actions = np.random.default_rng(0).normal(size=(2000, 1)).repeat(kept, axis=0)
    assert hold_steps(actions, np.array([length]), 10) == expected


def test_a_holding_policy_repeats_each_draw_at_each_copys_own_loudness():
    policy = random_policy(2, box(1))
    noise = HoldingPolicy.of(policy, [3, 1], [1, 0.25]).noise(np.random.default_rng(0), 7, 2)
    assert noise[:, 1] == pytest.approx(policy.noise(np.random.default_rng(0), 7, 2)[:, 1] / 4)
    assert noise.shape == (7, 2, 1)
    assert np.flatnonzero(np.diff(noise[:, 0, 0])).tolist() == [2, 5]
    assert np.diff(noise[:, 1, 0]).all()


def test_less_noise_narrows_quantities_and_sharpens_choices():
    actor = make_actor(2, Actions.of(spaces.Tuple([spaces.Box(-1, 1), spaces.Discrete(2)])), [4])
    actor.network.linears[-1].weight.data.zero_()
    actor.network.linears[-1].bias.data = torch.tensor([0.3, 0, np.log(3)]).float()
    quiet = with_noise(actor, 0.5)(torch.zeros(1, 2))
    assert (quiet.mean.item(), quiet.log_std.exp().item()) == pytest.approx((0.3, 0.5))
    assert quiet.log_probs.exp()[0].tolist() == pytest.approx([0.1, 0.9])
