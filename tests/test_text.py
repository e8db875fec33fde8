import pytest

from ccil_rllib.text import figure


@pytest.mark.parametrize(
    ("value", "digits", "shown"),
    [(71837.52, 4, "71,838"), (-9999.7, 4, "-10,000"), (1234.4, 3, "1,234"), (10.1156, 4, "10.12"), (3e20, 4, "3e+20")],
)
def test_a_large_figure_is_written_out(value, digits, shown):
    assert figure(value, digits) == shown
