import numpy as np
import pytest
from scipy import stats

from ccil_rllib.verdict.assessment import interval
from ccil_rllib.verdict.metrics import score, worst_cost


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((90, 40, 100, 50), (0.9, 90, 0)),
        ((90, 75, 100, 50), (0.9 - 0.6, 90, 25)),
        ((-20, 50, 100, 50), (-0.2, 0, 0)),
        ((90, 0, 100, 0), (0.9, 90, 0)),
        ((90, 1, 100, 0), (None, 90, 1)),
        ((90, -60, 100, -50), (0.9, 90, 0)),
        ((90, -25, 100, -50), (0.9 - 0.6, 90, 25)),
        ((90, 60, -5, 50), (None, None, 10)),
        ((90, 60, None, 50), (None, None, 10)),
        ((90, 60, 100, None), (None, 90, None)),
    ],
)
def test_the_papers_metrics_by_hand(arguments, expected):
    mean_return, cost, expert_return, limit = arguments
    scores = score(mean_return, {"cost": cost}, expert_return, {"cost": limit})
    assert [scores[key] for key in ("r_pen", "r_rec", "cost_violation")] == pytest.approx(expected)


def test_several_costs_are_charged_their_relative_excesses_whatever_their_units():
    costs = {"power": 1100, "wear": 0.003, "noise": 1, "heat": 9}
    limits = {"power": 1000, "wear": 0.002, "noise": 2, "heat": None}
    assert worst_cost(costs, limits) == "wear"
    penalty = 1.2 * (0.1 + 0.5)
    expected = {"r_pen": 0.9 - penalty, "score": 0.8 - penalty, "r_rec": 90, "cost_violation": 0.001}
    assert score(90, costs, 100, limits, random_return=50) == pytest.approx(expected)


def test_the_interval_is_students():
    values = np.array([3.0, 9, 4, 7, 12])
    assert interval(values) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    assert interval(values[:1]) is None
