import numpy as np
import pytest
from scipy import stats

from ccil_rllib.evaluation.assessment import OVER, UNSURE, WITHIN, interval, verdict
from ccil_rllib.evaluation.metrics import score


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((90, 40, 100, 50), (0.9, 90, 0)),
        ((90, 75, 100, 50), (0.9 - 0.6, 90, 25)),
        ((-20, 50, 100, 50), (-0.2, 0, 0)),
        ((90, 0, 100, 0), (0.9, 90, 0)),
        ((90, 1, 100, 0), (None, 90, 1)),
        ((90, 60, -5, 50), (None, None, 10)),
        ((90, 60, None, 50), (None, None, 10)),
    ],
)
def test_the_papers_metrics_by_hand(arguments, expected):
    assert score(*arguments) == pytest.approx(dict(zip(("r_pen", "r_rec", "cost_violation"), expected, strict=True)))


def test_the_interval_is_students():
    values = np.array([3.0, 9, 4, 7, 12])
    assert interval(values) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    assert interval(values[:1]) is None


@pytest.mark.parametrize(
    ("costs", "limit", "expected"),
    [([9, 11] * 5, 11, WITHIN), ([9, 11] * 5, 9, OVER), ([9, 11] * 5, 10.5, UNSURE), ([0, 0], 10, UNSURE)],
)
def test_the_verdict_needs_the_whole_interval_on_one_side(costs, limit, expected):
    assert verdict(np.array(costs, dtype=float), limit) == expected
