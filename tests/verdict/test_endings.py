from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

from ccil_rllib import Demonstrations, archive
from ccil_rllib.verdict.assessment import assess
from ccil_rllib.verdict.endings import Endings
from ccil_rllib.verdict.resemblance import Reference
from ccil_rllib.verdict.statistics.verdict import Budget
from ccil_rllib.verdict.terms import Terms


def landings(seed, count=50, crashes=0, terminated=True):
    """Each ends at rest, except that the first `crashes` end at three times the usual speed."""
    rng = np.random.default_rng(seed)
    observations = rng.normal(size=(count, 100, 3))
    observations[:, -1, 1] = 0
    observations[:crashes, -1, 1] = 3
    return Demonstrations(
        observations.reshape(-1, 3),
        rng.normal(size=100 * count),
        np.zeros(100 * count),
        np.full(count, 100),
        np.full(count, terminated),
        returns=np.zeros(count),
        observation_names=("x", "speed", "angle"),
    )


def drives(lengths, terminated=None):
    """Nothing but its length sets a short one apart."""
    lengths, rng = np.array(lengths), np.random.default_rng(0)
    rows = rng.uniform(size=(lengths.sum(), 2))
    return Demonstrations(rows[:, 0], rows[:, 1], np.zeros(len(rows)), lengths, terminated, np.zeros(len(lengths)))


def judged(played, shown, **stored):
    known = {"reference": Reference.of(shown), "endings": Endings.of(shown)} | stored
    result = assess(played, Terms({"cost": Budget(1.0, 2.0, "given")}, 1.0, **known))
    return result, [note for note in result["notes"] if "may crash" in note]


@pytest.mark.parametrize("crashes", [1, 8])
def test_crashes_that_resemblance_misses_are_counted_and_their_signal_named(crashes):
    shown = replace(landings(0), lengths=100 + np.arange(-49, 50, 2))
    shown.observations[shown.last_steps, 1] = 0
    result, (note,) = judged(landings(1, crashes=crashes), shown)
    assert result["resemblance"] > 0.9 and result["early_endings"] == crashes
    assert note.startswith(f"{crashes} of 50 episodes") and "in speed" in note


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize("stored", [{}, {"endings": None}])
def test_a_few_short_episodes_are_counted_where_the_expert_had_none(terminal, stored):
    lengths = np.r_[[40] * 290, [20] * 9, 39]
    result, (note,) = judged(drives(lengths, (lengths < 40) & terminal), drives([40] * 30), **stored)
    exact = scipy.stats.binomtest(10, 300).proportion_ci()
    assert result["early_endings"] == 10 and result["early_endings_interval"] == pytest.approx(list(exact))
    assert "10 of 300" in note and "none of the expert's 30" in note


def test_an_expert_that_falls_as_often_draws_a_count_but_no_warning():
    lengths = np.r_[[40] * 18, 10, 30]
    result, notes = judged(drives(lengths, lengths < 40), drives(lengths))
    assert result["early_endings"] == result["expert_endings"]["early"] == 2 and not notes


@pytest.mark.parametrize(
    ("shown", "played"),
    [
        (drives(range(30, 50), np.ones(20, bool)), drives(range(25, 55), np.ones(30, bool))),  # it reaches a goal
        (drives(range(30, 50), np.zeros(20, bool)), drives(range(25, 55), np.zeros(30, bool))),  # time limits vary
        (drives([40] * 20), drives([40] * 20, np.ones(20, bool))),  # the last step is called terminal
    ],
)
def test_an_ordinary_end_is_not_early(shown, played):
    result, notes = judged(played, shown)
    assert result["early_endings"] == 0 and not notes


def test_a_yardstick_of_version_1_still_scores():
    reference, played = Reference.of(landings(0)), landings(1, crashes=8)
    fields = {key: value for key, value in vars(reference).items() if key != "last_observations"}
    old = Reference.from_bytes(archive.pack("ccil-rllib yardstick", 1, fields))
    assert judged(played, landings(0), reference=old, endings=None)[0]["resemblance"] == reference.score(played)
