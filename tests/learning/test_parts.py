"""The recipe's parts, each on its own."""

import math

import numpy as np
import pytest
import torch
from gymnasium import spaces

from ccil_rllib import Demonstrations
from ccil_rllib.learning.models.actor import make_actor
from ccil_rllib.learning.models.discriminator import Discriminator
from ccil_rllib.learning.networks import adam
from ccil_rllib.learning.parts import averaging
from ccil_rllib.learning.parts.adversarial_reward import AdversarialReward, row_size
from ccil_rllib.learning.parts.cloning import CloningLoss
from ccil_rllib.learning.parts.cost_estimate import CostEstimate
from ccil_rllib.learning.parts.exploration import with_noise
from ccil_rllib.learning.parts.progress_reward import ProgressReward
from ccil_rllib.learning.parts.transitions import Transitions, demonstrated
from ccil_rllib.settings.declared import AdversarialSettings
from ccil_rllib.spaces.actions import Actions
from tests.support import box, unbounded

MIXED = Actions.of(spaces.Tuple([spaces.Box(-1, 1), spaces.Discrete(2)]))


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def constant_actor():
    """Its mean is 0.3, and its choices have the chances 1/4 and 3/4."""
    actor = make_actor(unbounded(2), MIXED, [4])
    actor.network.linears[-1].weight.data.zero_()
    actor.network.linears[-1].bias.data = torch.tensor([0.3, 0, math.log(3)])
    return actor


def test_less_noise_narrows_quantities_and_sharpens_choices():
    quiet = with_noise(constant_actor(), 0.5)(torch.zeros(1, 2))
    assert (quiet.mean.item(), quiet.log_std.exp().item()) == pytest.approx((0.3, 0.5))
    assert quiet.log_probs.exp()[0].tolist() == pytest.approx([0.1, 0.9])


def test_the_cloning_loss_by_hand():
    loss = CloningLoss(constant_actor(), MIXED, (torch.zeros(2, 2), torch.tensor([[0.1, 1], [0.2, 0]])))
    choosing = -0.99 * math.log(0.75) - 0.01 * math.log(0.25)
    assert loss(torch.tensor([0])).item() == pytest.approx(((0.2 / 0.05) ** 2 + choosing) / 2, rel=1e-5)


def test_the_warm_start_fits_a_faint_action_as_well_as_a_bold_one_and_ignores_what_never_varied():
    seen, fresh = torch.randn(2, 500, 2).double()
    seen[:, 1], sizes, actor = 7, torch.tensor([0.005, 0.9]), make_actor(unbounded(2), box(2), (32, 32), 0, "relu")
    CloningLoss(actor, box(2), (seen, seen[:, :1].sin() * sizes)).warm_start(300, 0.1, np.random.default_rng(0))
    errors = actor(actor.normaliser(fresh)).mean / sizes - fresh[:, :1].sin()
    assert errors.abs().mean(0).max() < 0.03


def test_new_units_leave_an_actors_outputs_as_they_were():
    actor, inputs = make_actor(unbounded(2), MIXED, [4]), torch.randn(5, 2)
    before = actor.outputs(inputs)
    for offset, scale in ((0.5, 0.02), (-0.1, 3.0)):
        actor.standardise_outputs(torch.tensor([offset]), torch.tensor([scale]))
        torch.testing.assert_close(actor.outputs(inputs), before)


def test_weights_are_averaged_evenly_at_first_and_then_with_decay():
    average, latest, found = torch.nn.Linear(1, 1), torch.nn.Linear(1, 1), []
    for count, value in enumerate([3, 6, 9, 10, 11], 1):
        latest.weight.data.fill_(value)
        averaging.follow(average, latest, averaging.new_weight(0.75, count))
        found.append(average.weight.item())
    assert found == pytest.approx([3, 4.5, 6, 7, 8])


@pytest.mark.parametrize("bursts", [0.6, 100], ids=["rare costs", "common costs"])
def test_the_deployed_cost_is_estimated_without_bias_and_with_an_honest_error(bursts):
    """The policy costs 8 when it is deployed, in Poisson bursts, and 10 while it explores."""
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        estimate = CostEstimate.of(np.array([9.0]))
        for _ in range(8):
            estimate.observe(np.array([10.0]), 8 * rng.poisson(bursts, (50, 1)) / bursts)
        found.append(np.ravel(estimate.deployed(np.array([10.0]))))
    means, errors = np.transpose(found)
    assert means.mean() == pytest.approx(8, rel=0.02)
    assert np.mean(np.abs(means - 8) < 2 * errors) > 0.9
    assert errors.mean() < 2 * means.std()


def test_a_cost_that_deploying_adds_does_not_magnify_a_batchs_noise():
    estimate = CostEstimate.of(np.array([10.0]))
    estimate.observe(np.array([3.0]), np.full((5, 1), 9.0))
    assert [estimate.deployed(np.array([cost]))[0].item() for cost in (3.0, 3.5)] == pytest.approx([9, 9.5])


def test_the_experts_transitions_stay_within_its_episodes():
    demos = Demonstrations(np.arange(7), np.zeros(7), None, np.array([4, 3]))
    steps = demonstrated(demos, demos.actions, 2)
    assert steps.following.ravel().tolist() == [2, 3, 2, 3, 6, 5, 6]
    assert np.flatnonzero(steps.terminated).tolist() == [5, 6]


def endings(speeds):
    """Episodes of ten steps at rest, of which the last touches down at a speed."""
    observations = np.zeros((len(speeds), 10, 1))
    observations[:, -1, 0] = speeds
    flat = observations.reshape(-1, 1)
    return Transitions(flat, np.zeros((len(flat), 1)), flat, np.arange(len(flat)) % 10 == 9)


@pytest.mark.parametrize("absorbing", [True, False])
def test_a_crash_pays_less_than_a_landing_and_saves_no_cost(absorbing):
    settings = AdversarialSettings(absorbing_ends=absorbing, gamma=0.9, hidden_sizes=(16,))
    discriminator, learner = Discriminator(row_size(1, 1, settings), settings), endings([1] * 9 + [5])
    reward, optimiser = (
        AdversarialReward(discriminator, endings([1] * 10), 1.0, settings),
        adam(discriminator.parameters(), 0.03),
    )
    for seed in range(150):
        reward.fit(optimiser, learner, np.random.default_rng(seed))
    rewards, costs = reward.signals(learner, np.ones((100, 1)))
    (landing, crash), afterwards = rewards[[9, 99]], 9 * absorbing  # γ / (1 - γ)
    assert landing == pytest.approx((1 + afterwards) * math.log(1 + 10 / 9), rel=0.1)
    assert crash < 0.1
    assert costs[[0, 9, 99], 0] == pytest.approx([1, 1, 1 + afterwards], abs=0.2)


def test_falling_as_often_as_an_expert_who_seldom_falls_pays_less_than_going_on():
    """One episode in five falls, on both sides. Half of the expert's other steps have an action that the learner lacks,
    so D is 2/3 on the learner's steps and 1/2 on its falls."""
    settings = AdversarialSettings(absorbing_ends=True, gamma=0.9, hidden_sizes=(16,))
    learner = endings([1, 0, 0, 0, 0] * 2)._replace(terminated=np.arange(100) % 50 == 9)
    expert = learner._replace(actions=np.arange(1.0, 101)[:, None] % 2)
    discriminator = Discriminator(row_size(1, 1, settings), settings)
    reward, optimiser = AdversarialReward(discriminator, expert, 0.2, settings), adam(discriminator.parameters(), 0.03)
    for seed in range(150):
        reward.fit(optimiser, learner, np.random.default_rng(seed))
    rewards, costs = reward.signals(learner, np.ones((100, 1)))
    assert rewards[0] == pytest.approx(math.log(3 / 2), rel=0.15)
    assert rewards[9] == pytest.approx((1 + 9 * 0.4**2) * math.log(2), rel=0.2)
    assert rewards[9] < 0.5 * rewards[0] / (1 - 0.9)
    assert costs[9, 0] > 7


def test_progress_is_learned_from_the_order_of_steps_despite_jumps_and_noise():
    """The expert closes on a goal by 0.01 a step, and then gets another. Its second sensor is noise."""
    rng = np.random.default_rng(0)
    distance = np.concatenate([np.arange(rng.uniform(0.6, 1), 0, -0.01) for _ in range(20)])
    demos = Demonstrations(np.c_[distance, rng.normal(size=len(distance))], distance, None, np.array([len(distance)]))
    progress = ProgressReward(2)
    progress.fit(demonstrated(demos, demos.actions, 2), 400, rng)
    before = np.c_[rng.uniform(0.1, 0.5, 50), rng.normal(size=50)]
    for pace in (1, 0, -1):
        after = np.c_[before[:, 0] - 0.01 * pace, rng.normal(size=50)]
        assert progress(Transitions(before, None, after, None)).mean() == pytest.approx(pace, abs=0.2)


def test_a_deployed_policy_is_no_noisier_than_the_expert():
    actor = make_actor(unbounded(1), box(2), [4], log_std=0.0)
    deployed = with_noise(actor, 0.25, torch.tensor([0.01, 3.0]))
    assert deployed.log_std.exp().tolist() == pytest.approx([0.01, 0.25])
