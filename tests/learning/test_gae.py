import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccil_rllib.learning.optimisers.gae import advantages


def three_steps(terminated=(0, 0, 0), truncated=(0, 0, 0)):
    """Rewards 1, 2, 3; values 10, 20, 30; next values 20, 8, 40; γ = λ = 0.5."""
    columns = (np.array(values, dtype=float).reshape(3, 1, 1) for values in ([1, 2, 3], [10, 20, 30], [20, 8, 40]))
    flags = (np.array(values, dtype=bool).reshape(3, 1) for values in (terminated, truncated))
    return advantages(*columns, *flags, 0.5, 0.5).ravel().tolist()


def test_the_end_of_a_batch_is_bootstrapped():
    # δ = 1, -14, -7
    assert three_steps() == [1 + 0.25 * -15.75, -14 + 0.25 * -7, -7]


def test_a_time_limit_is_bootstrapped_and_stops_the_trace():
    assert three_steps(truncated=(0, 1, 0)) == [1 + 0.25 * -14, -14, -7]


@pytest.mark.parametrize("truncated", [(0, 0, 0), (0, 1, 0)])
def test_a_fall_is_not_bootstrapped_even_at_the_time_limit(truncated):
    assert three_steps((0, 1, 0), truncated) == [1 + 0.25 * -18, 2 - 20, -7]


@given(st.integers(0, 1000), st.floats(0, 1))
def test_with_lambda_one_it_is_the_discounted_sum_less_the_value(seed, gamma):
    rng = np.random.default_rng(seed)
    signals, values = rng.normal(size=(6, 3, 2)), rng.normal(size=(7, 3, 2))
    never = np.zeros((6, 3), dtype=bool)
    expected = np.tensordot(gamma ** np.arange(6), signals, 1) + gamma**6 * values[6] - values[0]
    assert advantages(signals, values[:-1], values[1:], never, never, gamma, 1)[0] == pytest.approx(expected)
