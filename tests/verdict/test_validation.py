"""Which policy a run returns."""

import numpy as np
import pytest

from ccil_rllib import archive
from ccil_rllib.verdict.validation import CLONE, EARLIER, TRAINED, Candidate, Candidates, Estimate, blend, choose
from tests.support import box, random_policy

TARGET, POLICY = np.array([10.0]), random_policy(1, box(1))


def estimate(job, job_error, cost, cost_error):
    return Estimate(job, job_error, np.array([cost], float), np.array([cost_error], float))


def candidate(origin, *rows):
    return Candidate(origin, POLICY, np.reshape(rows, (-1, 2)).astype(float))


@pytest.mark.parametrize(
    ("first", "second", "best"),
    [
        ((0.8, 0.01, 5, 1), (0.85, 0.2, 5, 1), 0),  # better, but that may be luck
        ((0.8, 0.01, 5, 1), (0.85, 0.01, 5, 1), 1),
        ((1.0, 0.01, 11, 0.1), (0.6, 0.01, 9.5, 0.1), 1),  # the limit comes first
        ((0.9, 0.01, 11, 0.1), (0.05, 0.01, 2, 0.1), 0),  # but doing nothing is no way to keep it
        ((0.9, 0.05, 10.5, 4), (0.7, 0.05, 9.5, 4), 0),  # too few episodes to tell their costs apart
        ((0.95, 0.01, 10.2, 0.2), (0.9, 0.01, 8, 0.1), 1),  # it would fail the gate half of the time
        ((0.95, 0.01, 30, 1), (0.9, 0.01, 12, 1), 1),  # if none keeps the limit, the nearest
    ],
)
def test_the_choice_weighs_the_job_against_the_chance_of_failing(first, second, best):
    assert choose([estimate(*first), estimate(*second)], TARGET) == best


def test_a_method_without_limits_goes_by_the_job_and_a_limit_may_be_negative_or_lowered():
    both = estimate(0.9, 0.01, -9, 0.1), estimate(0.8, 0.01, -12, 0.1)
    assert [choose(both, np.array([limit])) for limit in (np.inf, -8, -10)] == [0, 0, 1]


def test_a_few_episodes_that_happen_to_be_alike_are_not_certain_and_an_unmeasured_figure_is_left_out():
    found = candidate(TRAINED, *[(1, 0)] * 3, (1, np.nan)).estimate(np.array([0.0, 6.0]))
    assert (found.job, found.job_error, found.costs[0]) == (1, 0, 0)
    assert found.cost_errors[0] == pytest.approx((2 * 36 / 4 / 3) ** 0.5)
    assert candidate(TRAINED, (1, np.nan)).estimate(np.zeros(2)).merit(TARGET) == 1


@pytest.mark.parametrize("origin", [CLONE, EARLIER])
def test_a_first_policy_stands_if_it_was_never_played_and_is_never_forgotten(origin):
    pool = Candidates([candidate(origin), *(candidate(TRAINED) for _ in range(9))])
    latest = pool.ranked[-1]
    pool.rank([None] * 10)
    assert pool.ranked[0].origin == origin and pool.ranked[1] is latest
    pool.ranked += [candidate(TRAINED)]
    pool.rank([0.1, *[0.9] * 6])
    assert [each.origin for each in pool.ranked] == [TRAINED] * 6 + [origin]


def test_candidates_survive_a_checkpoint():
    before = Candidates([candidate(CLONE, (0.8, 5)), candidate(TRAINED, (0.9, 6), (1, 7))])
    after = Candidates.from_state(archive.unpack("x", 1, archive.pack("x", 1, {"x": before.get_state()}), "it")["x"])
    assert [(c.origin, c.rows.tolist()) for c in after.ranked] == [(c.origin, c.rows.tolist()) for c in before.ranked]
    assert after.ranked[0].policy.to_bytes() == POLICY.to_bytes()


def test_a_blend_lies_between_two_policies():
    other = random_policy(1, box(1), seed=1)
    assert blend(POLICY, other, 0.25).biases[0] == pytest.approx(
        0.75 * POLICY.biases[0] + 0.25 * other.biases[0], abs=1e-6
    )
