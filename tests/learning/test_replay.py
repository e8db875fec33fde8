"""The parts of the replay learner, each on its own."""

import math

import numpy as np
import pytest
import torch

from ccil_rllib import ConstraintRule, Demonstrations, Samples
from ccil_rllib.learning.action_units import ActionUnits
from ccil_rllib.learning.models.discriminator import Discriminator
from ccil_rllib.learning.models.normaliser import Normaliser
from ccil_rllib.learning.networks import MLP, adam
from ccil_rllib.learning.optimisers.soap import Soap
from ccil_rllib.learning.replay import experience
from ccil_rllib.learning.replay.critics import QCritic, returns
from ccil_rllib.learning.replay.direction import preferred
from ccil_rllib.learning.replay.encoding import Encoder
from ccil_rllib.learning.replay.reward import LearnedReward, row_size
from ccil_rllib.methods.ccil import LagrangianRule
from ccil_rllib.methods.cvag import AlternatingRule
from ccil_rllib.settings.declared import AdversarialSettings, CVAGSettings
from tests.support import box


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def decisions(before, after=None, actions=None, terminated=None):
    before, none = np.float32(before).reshape(len(before), -1), np.zeros(len(before), bool)
    zeros, terminated = np.zeros((len(before), 1), np.float32), none if terminated is None else terminated
    after, actions = before if after is None else np.float32(after), zeros if actions is None else np.float32(actions)
    broken = terminated | (np.arange(len(before)) == len(before) - 1)
    return experience.Decisions(before, actions, after, zeros + 1, zeros, zeros[:, :0], terminated, broken, none)


def test_the_experts_decisions_stay_within_its_episodes_and_follow_each_other():
    """The first episode meets its time limit, and the second ends by itself."""
    log = Demonstrations(np.arange(9), np.linspace(0, 1, 9), np.arange(9.0), np.array([6, 3]))
    encoder = Encoder(Normaliser(1), ActionUnits(box(1), log.actions, 0), 1)
    found = encoder.of_log(log, ["cost"], 2)
    shown = encoder.transitions(found)
    assert shown.observations.ravel().tolist() == [0, 2, 1, 3, 6, 8, 7]
    assert shown.next_observations.ravel().tolist() == [2, 4, 3, 5, 8, 8, 8]
    assert (shown.costs.ravel().tolist(), shown.spent.ravel().tolist()) == (
        [1, 5, 3, 7, 13, 8, 15],
        [0, 1, 0, 3, 0, 13, 6],
    )
    assert shown.actions.ravel() == pytest.approx(shown.observations.ravel() / 8, abs=1e-6)
    assert (np.flatnonzero(found.terminated).tolist(), np.flatnonzero(found.broken).tolist()) == ([5, 6], [1, 3, 5, 6])


def test_the_replay_keeps_the_newest_within_its_bound(monkeypatch):
    monkeypatch.setattr(experience, "_MOST_VALUES", 40)
    replay = experience.Experience(decisions([0]), 10**9)
    for first in (0, 12, 24):
        replay.add(decisions(first + np.arange(12)))
    assert sorted(replay.held.before.ravel()) == list(range(16, 36))


def test_returns_by_hand():
    """Each decision pays 1 and each next state is worth 10, with γ = λ = 1/2. The third is terminal."""
    drawn = decisions(np.zeros(16), terminated=np.arange(16) == 2)
    found = returns(np.ones((16, 1)), np.full((16, 1), 10.0), drawn, np.array([0.5]), 0.5).ravel()
    assert found[[0, 1, 2, 14, 15]] == pytest.approx([3.5 + 3.75 / 4, 3.5 + 1 / 4, 1, 3.5 + 6 / 4, 6])


def test_the_critic_finds_the_slopes_of_a_quantity_and_of_a_choice():
    rng = np.random.default_rng(0)
    states, amounts = rng.normal(size=(2, 512, 1)).astype(np.float32)
    actions = np.hstack([amounts / 2, np.eye(2, dtype=np.float32)[rng.integers(2, size=512)]])
    targets = np.column_stack(
        [states[:, 0] - 2 * actions[:, 0] + actions[:, 1], 3 + actions[:, 0] + 0.5 * actions[:, 2]]
    )
    critic = QCritic(1, 1, 2, 2, (32, 32), 3e-4)
    optimiser = Soap(critic, 0)
    for update in range(300):
        optimiser.step(critic.gradients(states, actions, targets), 0.01 * (1 - update / 300))
    slopes = critic.slopes(states, actions).mean(0)
    assert slopes[0] == pytest.approx([-2, 1], abs=0.1)
    assert slopes[1] - slopes[2] == pytest.approx([1, -0.5], abs=0.1)


SLOPES = np.array([[[5, 0.1]], [[5, -0.1]], [[-5, 0.1]], [[-5, -0.1]]])
STATES = Samples(np.zeros(4), *np.ones((3, 4, 1)))


@pytest.mark.parametrize(
    ("rule", "cost", "moves", "share"),
    [
        (ConstraintRule, 20, [1, 1, -1, -1], 1),
        (LagrangianRule, 20, [1 / 5, 7 / 5, -7 / 5, -1 / 5], 4 / 5),  # (A^r - λ A^d) / √(1 + λ²), at λ = 3/4
        (AlternatingRule, 5, [1, 1, -1, -1], 1),
        (AlternatingRule, 20, [-1, 1, -1, 1], 0),
    ],
)
def test_each_rule_moves_the_actions_as_its_advantage_says(rule, cost, moves, share):
    settings = CVAGSettings(lambda_init=0.75, standardise_cost_advantage=True)
    found = preferred(rule(settings, np.array([10.0])), SLOPES, STATES, np.array([cost]))
    assert (found.moves.ravel(), found.reward_share) == (pytest.approx(moves, abs=1e-3), pytest.approx(share, abs=1e-3))


def endings(speeds):
    """Episodes of ten steps at rest, of which the last touches down at a speed."""
    observations = np.zeros((len(speeds), 10))
    observations[:, -1] = speeds
    return decisions(observations.ravel(), terminated=np.arange(observations.size) % 10 == 9)


def reward_of(expert, ending_share, size=1, **settings):
    settings = AdversarialSettings(gamma=0.9, hidden_sizes=(16,), **settings)
    networks = Discriminator(row_size(size, 1), settings), MLP([size, 64, 64, 1], 0.1, "relu")
    return LearnedReward(*networks, expert, np.ones(size, bool), ending_share, settings), networks[0]


def taught(expert, ending_share, learner):
    reward, discriminator = reward_of(expert, ending_share, progress_weight=0)
    optimiser = adam(discriminator.parameters(), 0.01)
    for seed in range(300):
        reward.fit_discriminator(optimiser, learner, np.random.default_rng(seed), lambda ours, theirs, usual: usual)
    return reward(learner)


def test_a_crash_pays_less_than_a_landing_and_saves_no_cost():
    """A terminal state lasts γ / (1 - γ) = 9 decisions, and a reward is half of -log D."""
    rewards, unlike = taught(endings([1] * 10), 1.0, endings([1] * 9 + [5]))
    assert rewards[9] == pytest.approx((1 + 9) * math.log(1 + 10 / 9) / 2, rel=0.15)
    assert rewards[99] < 0.1 * rewards[9]
    assert unlike[[0, 9, 99]] == pytest.approx([0, 0, 1], abs=0.1)


def test_falling_as_often_as_an_expert_who_seldom_falls_pays_less_than_going_on():
    """One episode in five falls, on both sides. Half of the expert's other steps have an action that the learner lacks,
    so D is 2/3 on the learner's steps and 1/2 on its falls."""
    learner = endings([1, 0, 0, 0, 0] * 2)._replace(terminated=np.arange(100) % 50 == 9)
    expert = learner._replace(actions=np.arange(1, 101, dtype=np.float32)[:, None] % 2)
    rewards, unlike = taught(expert, 0.2, learner)
    assert rewards[0] == pytest.approx(math.log(3 / 2) / 2, rel=0.25)
    assert rewards[9] == pytest.approx((1 + 9 * 0.4**2) * math.log(2) / 2 - 9 * (1 - 0.4**2) / 2, rel=0.15)
    assert unlike[9] > 0.7


def test_progress_is_learned_from_the_order_of_steps_despite_jumps_and_noise():
    """The expert closes on a goal by 0.04 a step, and then gets another. Its second sensor is noise."""
    rng = np.random.default_rng(0)
    distance = np.concatenate([np.arange(rng.uniform(0.4, 2), -2, -0.04) for _ in range(20)])
    seen = np.c_[distance, rng.normal(size=len(distance))]
    reward, discriminator = reward_of(decisions(seen[:-1], seen[1:]), 0, size=2, progress_updates=300)
    reward.fit_potential(rng)
    before = np.c_[rng.uniform(-1.5, 0, 50), rng.normal(size=50)]
    for pace, paid in ((1, 1), (0, 0), (-1, -1), (3, 1.2)):
        moved = decisions(before, np.c_[before[:, 0] - 0.04 * pace, rng.normal(size=50)])
        likeness = discriminator.reward(reward._rows(moved)).numpy()
        assert (reward(moved)[0] - likeness / 2).mean() == pytest.approx(paid, abs=0.25)
