import numpy as np
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import TrainingError
from ccil_rllib.evaluation.episodes import run_episodes
from ccil_rllib.evaluation.rollout import Sampler
from ccil_rllib.evaluation.training_tracker import Tracker
from tests.support import DELIVERY, TOYS, box, random_policy

POLICY = random_policy(1, box(1))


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
