import numpy as np
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import TrainingError
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.play.rollout import Exploration, Rollout, Sampler
from ccil_rllib.play.training_tracker import Tracker
from tests.support import DELIVERY, TOYS, box, random_policy

POLICY = random_policy(1, box(1))


def repeating(steps):
    return Exploration(np.ones(1), np.array([[-np.inf], [np.inf]]), steps, 2, 0.0, deterministic=False)


def batches(toy, copies, steps, count):
    sampler, rng = Sampler(EnvSource.parse(f"{TOYS}:{toy}").make_batch(copies)), np.random.default_rng(0)
    return [sampler.sample(POLICY, steps, rng) for _ in range(count)]


def test_a_batch_has_true_next_observations_and_no_reset_steps():
    first, second = batches("falls", 1, 6, 2)
    assert first.observations.ravel().tolist() == [0, 1, 2, 3, 0, 1]
    assert first.next_observations.ravel().tolist() == [1, 2, 3, 4, 1, 2]
    assert first.terminated.ravel().tolist() == [0, 0, 0, 1, 0, 0]
    assert not first.truncated.any()
    assert second.cost_so_far.ravel().tolist() == [3, 4, 1, 2, 3, 4]


def test_actions_are_kept_raw_and_applied_clipped():
    (batch,) = batches("counter", 4, 50, 1)
    assert np.abs(batch.actions).max() > 1
    assert batch.rewards == pytest.approx(batch.actions[..., 0].clip(-1, 1))


def test_copies_end_their_episodes_at_different_times():
    (batch,) = batches("counter", 2, 20, 1)
    assert [np.flatnonzero(column).tolist() for column in batch.truncated.T] == [[4, 14], [9, 19]]
    assert np.flatnonzero(batch.whole[:, 0]).tolist() == [14]


@pytest.mark.parametrize("steps", [1, 3, 100])
def test_the_episode_cost_is_known_even_when_a_batch_ends_no_episode(steps):
    tracker = Tracker.of(1)
    for batch in batches("counter", 2, steps, 100 // steps):
        tracker.add(batch)
        assert 0 < tracker.episode_cost < 20
    assert tracker.episode_cost == 10
    assert tracker.cost_rates == 1


def test_a_non_finite_cost_is_named():
    with pytest.raises(TrainingError, match="non-finite cost"):
        batches("goes_bad", 1, 200, 1)


def test_an_episode_depends_on_its_seed_and_purpose_alone():
    policy, source = random_policy(3, box(1, 0, 1)), EnvSource.parse(DELIVERY)
    few, many = (run_episodes(policy, source, count, 0, "evaluation") for count in (3, 25))
    assert many.lengths.tolist() == [40] * 25
    assert many.returns[:3] == pytest.approx(few.returns, rel=1e-5)
    for other in (
        run_episodes(policy, source, 3, 1, "evaluation"),
        run_episodes(policy, source, 3, 0, "demonstration"),
    ):
        assert not np.isin(other.observations[other.starts, 0], many.observations[many.starts, 0]).any()


def test_a_decision_keeps_its_noise_sums_its_costs_and_stops_at_an_episodes_end():
    sampler = Sampler(EnvSource.parse(f"{TOYS}:falls").make_batch(2))
    steps = sampler.sample(POLICY, 9, np.random.default_rng(0), repeating(3))
    assert steps.calm.tolist() == [[True, False]] * 9
    noise = (steps.actions[:, 0] - POLICY.raw_actions(steps.observations[:, 0], None)).reshape(3, 3)
    assert np.abs(np.diff(noise)).min() > 1e-3, "a calm copy draws at each step, as a deployed policy does"
    held = steps.actions[:, 1].reshape(3, 3)
    assert np.ptp(held, axis=1).max() < 1e-5 < np.abs(np.diff(held[:, 0])).min()
    decisions = steps.where(~steps.calm).decisions(3)  # the counts are 0 1 2, 3 | 0 1, 2 3 | 0
    assert decisions.observations.ravel().tolist() == [0, 3, 2]
    assert decisions.next_observations.ravel().tolist() == [3, 4, 4]
    assert decisions.costs.ravel().tolist() == [3, 1, 2]
    assert decisions.terminated.ravel().tolist() == [False, True, True]


@pytest.mark.parametrize(("task", "size", "actions"), [("PointGoal1", 60, 2), ("Hopper", 11, 3)])
def test_copies_give_the_same_steps_however_they_are_shared_out(task, size, actions):
    def sample(start, stop):
        sampler = Sampler(EnvSource(task).make_batch(stop - start), slice(start, stop), 7)
        return sampler.sample(
            random_policy(size, box(actions)), 160, np.random.default_rng(0), repeating(2), separate=True
        )

    whole, shared = sample(0, 7), Rollout.side_by_side([sample(0, 1), sample(1, 7)])
    assert (whole.terminated | whole.truncated).any()
    for name, values in vars(whole).items():
        assert np.array_equal(values, getattr(shared, name)), name
