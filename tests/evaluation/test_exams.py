from dataclasses import replace

import numpy as np
import pytest

from ccil_rllib import Demonstrations
from ccil_rllib.evaluation.contest import LOUD, QUIET, hold_contest, noise_spoils
from ccil_rllib.evaluation.exams import Exam, History, merits, smooth
from ccil_rllib.evaluation.resemblance import Yardstick

TEN = np.array([10.0])


def exam(resemblance, cost, spread=0.0, training=None):
    training = None if training is None else np.array([training])
    return Exam(resemblance, 0.0, np.array([cost], float), np.array([spread**2], float), np.array([0.5]), 4, training)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_smoothing_is_the_posterior_worked_by_hand(unit):
    """The precision matrix is [[2, -1], [-1, 2]]."""
    means, errors = smooth(unit * np.array([0.0, 3.0]), unit * np.ones(2), unit)
    assert means / unit == pytest.approx([1, 2])
    assert errors / unit == pytest.approx([np.sqrt(2 / 3)] * 2)


def test_each_costs_relative_excess_is_charged():
    costs = np.array([[11.0, 1200.0, 5.0], [9.0, 900.0, 1e9]])
    assert merits(np.array([1.0, 0.5]), costs, np.array([10, 1000, np.inf])) == pytest.approx([0.4, 0.5])


def test_with_a_limit_of_zero_less_cost_is_better():
    assert History([exam(0.9, 3), exam(0.9, 0), exam(0.9, 1)]).ranking(np.zeros(1)) == [1, 2, 0]


def test_the_best_checkpoint_is_the_most_alike_within_the_limit():
    history = History([exam(0.99, 13), exam(0.6, 6), exam(0.85, 9.8), exam(0.7, 9), exam(0.3, 2)])
    assert (history.ranking(TEN)[0], history.since_a_gain(TEN)) == (2, 2)
    assert history.ranking(np.array([np.inf]))[0] == 0


def test_one_lucky_exam_among_costly_ones_is_not_believed():
    costs = [20, 21, 19, 20, 8, 21, 20, 19, 14, 11, 9, 9, 9, 9]
    assert History([exam(0.9, cost, spread=8) for cost in costs]).ranking(TEN)[0] >= 10


def test_training_episodes_played_as_deployed_count_beside_an_exams_own():
    """Four episodes at 10 and twelve at 14, with a spread of 8."""
    history = History([replace(exam(0.9, 10, spread=8, training=14), training_episodes=12)])
    assert (history.costs.item(), history.cost_errors.item()) == pytest.approx((13, 2))


def test_the_rule_sees_the_deployed_policys_cost_and_more_where_that_is_uncertain():
    def seen(spread):
        return History([exam(0.9, 10, spread, training=15)] * 6).deployed_costs(np.array([15.0]), TEN)[0]

    assert seen(0) == pytest.approx(10, abs=0.01)
    assert 10.5 < seen(4) < 12.6


@pytest.mark.parametrize(("limit", "winner"), [(np.inf, (2, LOUD)), (10, (1, QUIET))])
def test_a_contest_finds_the_most_alike_clone_within_the_limit(limit, winner):
    def driving(speed, cost, count):
        speeds = speed + np.tile([1.0, -1.0], 5 * count)
        zeros = np.zeros(10 * count)
        return Demonstrations(
            speeds, zeros, zeros + cost / 10, np.full(count, 10), np.zeros(count), None, zeros, zeros[:count]
        )

    def play(entry, numbers):
        played.append(len(numbers))
        clone, noise = entry
        return driving(
            [3, 1.2, 1, 5][clone] * (noise == QUIET), [5, 9, 30, 0][clone] + 20 * (noise == LOUD), len(numbers)
        )

    played = []
    assert next(iter(hold_contest(4, 40, play, Yardstick.of(driving(0, 10, 4)), np.array([limit])))) == winner
    assert sum(played) == 40


@pytest.mark.parametrize(("quiet", "loud", "spoils"), [(0.9, 0.4, True), (0.9, 0.8, False), (0.5, 0.1, False)])
def test_noise_is_blamed_only_where_the_clone_does_well_without_it(quiet, loud, spoils):
    finalists = {(1, QUIET): exam(0.95, 1), (0, QUIET): exam(quiet, 1), (0, LOUD): exam(loud, 1)}
    assert noise_spoils(finalists) == spoils
