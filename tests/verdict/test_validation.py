"""Which policy a run returns, and when it may stop."""

import numpy as np
import pytest

from ccil_rllib import archive
from ccil_rllib.verdict.validation import CLONE, DAGGER, EARLIER, TRAINED, Candidates, Estimate
from tests.support import box, random_policy

TARGET, POLICY = np.array([10.0]), random_policy(1, box(1))


def pool(clone, *trained, targets=TARGET):
    """Each is its resemblance and that's error, then its cost and that's error."""
    candidates = Candidates()
    for origin, figures in [(CLONE, clone), *((TRAINED, figures) for figures in trained)]:
        estimate = figures and Estimate(*figures[:2], *np.array(figures[2:])[:, None])
        candidates.add(origin, POLICY, estimate, targets)
    return candidates


@pytest.mark.parametrize(
    ("clone", "trained", "kept"),
    [
        ((0.8, 0.1, 5, 1), (0.85, 0.1, 5, 1), True),  # better, but that may be luck
        ((0.8, 0.01, 5, 1), (0.85, 0.01, 5, 1), False),
        ((1.0, 0.01, 11, 0.1), (0.8, 0.01, 9.5, 0.1), False),  # the limit comes first
        ((0.9, 0.01, 11, 0.1), (0.2, 0.01, 2, 0.1), True),  # but not at any price
        ((0.9, 0.05, 10.5, 4), (0.85, 0.05, 9.5, 4), True),  # too few episodes to tell their costs apart
        ((0.82, 0.11, 14, 4), (0.67, 0.17, 8.5, 1.7), True),  # probably better, but it may be far worse
        ((0.95, 0.01, 10.2, 0.2), (0.9, 0.01, 8, 0.1), False),  # probably better, and at worst a little worse
        ((0.4, 0.6, 8, 1), (0.98, 0.01, 8, 0.2), False),  # however uncertain, a resemblance is at most 1
        (None, None, True),
    ],
)
def test_a_trained_policy_replaces_the_clone_only_on_evidence(clone, trained, kept):
    assert (pool(clone, trained).ranked[0].origin == CLONE) == kept


@pytest.mark.parametrize(("error", "best"), [(0.1, DAGGER), (0.001, CLONE)])
def test_with_an_expert_to_ask_it_is_daggers_policy_that_stands_until_there_is_evidence(error, best):
    candidates = pool((0.95, error, 5, 1))
    candidates.add(DAGGER, POLICY, Estimate(0.94, error, np.array([5.0]), np.ones(1)), TARGET)
    assert candidates.ranked[0].origin == best


def test_a_method_without_limits_goes_by_resemblance():
    assert pool((0.9, 0.01, 99, 1), (0.8, 0.01, 1, 1), targets=np.array([np.inf])).ranked[0].origin == CLONE


def test_a_migrated_policy_stands_until_something_has_been_played():
    candidates = pool(None)
    candidates.add(EARLIER, POLICY, None, TARGET)
    assert candidates.ranked[0].origin == EARLIER


def test_a_lower_target_reorders_the_candidates_and_the_clone_is_never_forgotten():
    candidates = pool((0.1, 0, 30, 0), (0.8, 0, 7, 0), *[(0.9, 0, 9, 0)] * 5)
    assert candidates.ranked[0].estimate.costs == 9
    candidates.retarget(np.array([8.0]))
    assert candidates.ranked[0].estimate.costs == 7
    for _ in range(10):
        candidates.add(TRAINED, POLICY, candidates.ranked[0].estimate, TARGET)
    assert [c.origin for c in candidates.ranked] == [TRAINED] * 6 + [CLONE]


def test_a_run_may_stop_when_nothing_is_left_to_gain_or_nothing_has_been_gained():
    assert pool((0.99, 0.01, 9, 0.1)).settled(TARGET, 3)
    assert not pool((0.99, 0.01, 9.9, 0.3)).settled(TARGET, 3)
    within, over = ([(0.9 - i / 20, 0, cost, 0) for i in range(4)] for cost in (9, 11))
    assert not pool(*within[:3]).settled(TARGET, 3)
    assert pool(*within).settled(TARGET, 3)
    assert not pool(*over).settled(TARGET, 3)


def test_candidates_survive_a_checkpoint():
    before = pool((0.8, 0.1, 5, 1), (0.9, 0.01, 6, 1))
    after = Candidates.from_state(archive.unpack("state", 1, archive.pack("state", 1, before.get_state()), "it"))
    assert [(c.origin, c.estimate) for c in after.ranked] == [(c.origin, c.estimate) for c in before.ranked]
    assert (after.count, after.ranked[0].policy.to_bytes()) == (2, POLICY.to_bytes())
