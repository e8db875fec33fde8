"""The normaliser, critics, discriminator and the cloning and IQ-Learn losses."""

import math

import numpy as np
import pytest
import torch
from gymnasium import spaces
from scipy.stats import norm

from ccil_rllib import ConstraintRule
from ccil_rllib.learning.cloning import regression
from ccil_rllib.learning.models.actor import make_actor
from ccil_rllib.learning.models.critics import Critics
from ccil_rllib.learning.models.discriminator import Discriminator
from ccil_rllib.learning.models.normaliser import Normaliser
from ccil_rllib.learning.models.replay import ReplayBuffer
from ccil_rllib.learning.models.soft_q import SquashedActor, Transitions, critic_loss, ending_value
from ccil_rllib.learning.networks import MLP, adam
from ccil_rllib.settings.declared import AdversarialSettings, IQLearnSettings
from ccil_rllib.spaces.actions import Actions
from tests.support import box, unbounded

GAILS = ConstraintRule(AdversarialSettings(), np.ones(1)).discriminator_loss


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def test_a_normaliser_fed_in_parts_has_the_moments_of_the_whole():
    rows, normaliser = torch.randn(100, 3) * torch.tensor([1, 50, 0]) + 7, Normaliser(3)
    for part in rows.split([1, 60, 39]):
        normaliser.update(part)
    assert normaliser.mean.numpy() == pytest.approx(rows.numpy().mean(0), rel=1e-5)
    assert normaliser.std.tolist() == pytest.approx([*rows.numpy().std(0)[:2], 1], rel=1e-5)


@pytest.mark.parametrize(("offset", "scale"), [(48.1, 1e-5), (1.7e9, 10), (-120.5, 1e-9), (1.7e18, 1e9)])
def test_a_normaliser_keeps_a_small_spread_on_a_large_offset(offset, scale):
    signal, normaliser = torch.randn(100, 1).double(), Normaliser(1, finds_origin=True)
    for part in signal.split([60, 40]):
        normaliser.update(offset + scale * part)
    expected = (signal - signal.mean()) / signal.std(correction=0)
    torch.testing.assert_close(normaliser(offset + scale * signal), expected.float(), atol=2e-3, rtol=0)


def test_float64_rows_change_nothing_for_ordinary_columns_and_noisy_constants():
    rows = 9.81 + torch.randn(100, 4).double() * torch.tensor([1, 1e-2, 1e-14, 0])
    single, double = Normaliser(4), Normaliser(4, finds_origin=True)
    single.update(rows.float())
    double.update(rows)
    assert torch.equal(double(rows), single(rows.float()))
    assert double.std[2:].tolist() == [1, 1]


def test_the_discriminator_cannot_tell_a_logged_constant_by_its_rounding():
    discriminator, learner = Discriminator(1, AdversarialSettings()), torch.full((50, 1), 9.81, dtype=torch.float64)
    expert = learner.float().double()
    discriminator.normaliser.update(torch.cat([learner, expert]))
    discriminator.fit(adam(discriminator.parameters(), 1e-2), learner, expert, np.random.default_rng(0), GAILS)
    assert torch.equal(discriminator.reward(learner), discriminator.reward(expert))


def test_cloning_mixed_actions_by_hand():
    actions = Actions.of(spaces.Tuple([spaces.Discrete(3), spaces.Box(0, 2, (2,)), spaces.MultiBinary(1)]))
    actor = make_actor(unbounded(1), actions, (2,), log_std=math.log(0.5))  # all outputs are 0 at the input 0
    loss = actor.cloning_loss(torch.zeros(1, 1), torch.from_numpy(actions.from_env(np.array([[2, 1.3, 2, 0]]))))
    assert loss.item() == pytest.approx(math.log(3 * 2) - norm.logpdf(0.3, scale=0.5) - norm.logsf(2), rel=1e-5)


def test_the_critics_gradients_match_finite_differences():
    critics, inputs, targets = Critics(3, (4, 4)).double(), torch.randn(9, 3).double(), torch.randn(9, 2).double()
    critics.set_gradients(inputs, targets)
    for parameter in critics.parameters():
        direction, losses = torch.randn_like(parameter), []
        for shift in (1e-6, -2e-6, 1e-6):
            parameter.data += shift * direction
            losses.append(float((critics(inputs) - targets).square().mean(0).sum()))
        assert float((parameter.grad * direction).sum()) == pytest.approx((losses[0] - losses[1]) / 2e-6, rel=1e-5)


def test_rescaling_leaves_the_critics_predictions():
    critics, inputs = Critics(3, (4,)), torch.randn(9, 3)
    critics.rescale(torch.randn(50, 2))
    before = critics(inputs)
    critics.rescale(100 * torch.randn(50, 2) + 30)
    assert critics.scale.std.min() > 10
    torch.testing.assert_close(critics(inputs), before, atol=1e-4, rtol=0)


def test_the_discriminator_rewards_what_looks_like_the_expert():
    discriminator, rng = Discriminator(2, AdversarialSettings()), np.random.default_rng(0)
    learner, expert = torch.randn(200, 2) + 3, torch.randn(100, 2) - 3
    optimiser = adam(discriminator.parameters(), 1e-2)
    accuracies = [
        discriminator.fit(optimiser, learner, expert[np.arange(len(learner)) % len(expert)], rng, GAILS)
        for _ in range(20)
    ]
    assert accuracies[-1] > 0.99
    assert discriminator.reward(expert).mean() > 1 > 0.1 > discriminator.reward(learner).mean() > 0


def test_the_discriminators_loss_and_reward_by_hand():
    discriminator = Discriminator(1, AdversarialSettings(gradient_penalty=0.5, discriminator_entropy=0.1))
    discriminator.logits_learner_is_high = torch.nn.Linear(1, 1, bias=False)
    discriminator.logits_learner_is_high.weight.data.fill_(math.log(3))  # D(1) = 3/4 and D(-1) = 1/4
    loss, _ = discriminator.loss(torch.tensor([[1.0]]), torch.tensor([[-1.0]]), GAILS)
    entropy = -0.75 * math.log(0.75) - 0.25 * math.log(0.25)
    assert loss.item() == pytest.approx(-2 * math.log(0.75) - 0.1 * entropy + 0.5 * math.log(3) ** 2)
    assert discriminator.reward(torch.tensor([[-1.0]])).item() == pytest.approx(math.log(4))


def test_cloning_gives_a_clipped_action_the_mass_beyond_its_bound():
    actor = make_actor(unbounded(1), box(1), (2,), log_std=math.log(0.5))  # the mean is 0 at the input 0
    losses = [actor.cloning_loss(torch.zeros(1, 1), torch.tensor([[action]])).item() for action in (0.3, 1.0, -1.0)]
    assert losses == pytest.approx([-norm.logpdf(0.3, scale=0.5), -norm.logsf(2), -norm.logsf(2)], rel=1e-5)


def test_the_squashed_actors_density_agrees_with_pytorch():
    actor, inputs, noise = SquashedActor(3, 2, (4,)), torch.randn(5, 3), torch.randn(5, 2)
    mean, log_std = actor.network(inputs).chunk(2, dim=1)
    normal = torch.distributions.Normal(mean, log_std.exp())
    squashed = torch.distributions.TransformedDistribution(normal, torch.distributions.TanhTransform())
    actions, log_probs = actor(inputs, noise)
    torch.testing.assert_close(log_probs, squashed.log_prob(actions).sum(1), atol=1e-4, rtol=0)


def test_the_iq_learn_loss_on_the_experts_states_by_hand():
    q, values, next_values = map(torch.tensor, ([3.0, 1.0], [2.0, 4.0], [50.0, 0.0]))
    # V(s') is held to 4α / (1 - γ) = 4, so γV(s') = 2, 0 and r = 1, 1.
    loss = critic_loss(q, values, next_values, IQLearnSettings(gamma=0.5, chi2_alpha=0.5, value_term="v0"))
    assert loss.item() == pytest.approx(-1 + 0.5 * 2 + (1 + 1) / 2 / 2)


def test_the_iq_learn_loss_by_hand():
    q, values, next_values = map(torch.tensor, ([3.0, 1.0], [2.0, 4.0], [50.0, 0.0]))
    # V(s') is held to 2α / (1 - γ) = 2, so γV(s') = 1, 0 and r = 2, 1.
    loss = critic_loss(q, values, next_values, IQLearnSettings(gamma=0.5, chi2_alpha=0.5))
    assert loss.item() == pytest.approx(-2 + (1 + 4) / 2 + (4 + 1) / 2 / 2)


@pytest.mark.parametrize(("expert", "learner", "value"), [(0, 0.1, -100), (0.3, 0.1, 50), (0.1, 0.1, 0), (0, 0, 0)])
def test_an_ending_is_worth_less_the_more_it_is_the_learners_alone(expert, learner, value):
    assert ending_value(expert, learner, IQLearnSettings()) == pytest.approx(value)


def test_the_replay_buffer_keeps_the_newest():
    buffer = ReplayBuffer(4)
    for values in torch.arange(6.0).split(3):
        buffer.add(Transitions(values, values, values, values))
    assert set(buffer.draw(100, np.random.default_rng(0)).actions.tolist()) == {2, 3, 4, 5}


def test_a_fit_flushes_subnormal_numbers_and_leaves_them_to_the_simulator_even_if_it_fails():
    rng, least_normal, halves = np.random.default_rng(0), torch.tensor(2.0**-126), []

    def loss(rows):
        halves.append(float(least_normal / 2))
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        regression.fit(MLP([1, 2, 1]), loss, 4, 1, rng, 0.1, 0.0)
    assert [*halves, float(least_normal / 2)] == [0, 2.0**-127]
