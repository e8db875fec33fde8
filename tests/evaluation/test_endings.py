from dataclasses import replace

import numpy as np
import pytest

from ccil_rllib import Demonstrations, archive
from ccil_rllib.evaluation.assessment import assess
from ccil_rllib.evaluation.endings import ending_warnings
from ccil_rllib.evaluation.resemblance import Yardstick
from ccil_rllib.evaluation.terms import Terms
from ccil_rllib.evaluation.verdict import Budget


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


def test_crashes_that_resemblance_misses_are_counted_and_their_signal_named():
    terms = Terms({"cost": Budget(1.0, 2.0, "given")}, 1.0, yardstick=Yardstick.of(landings(0)))
    result = assess(landings(1, crashes=8), terms)
    assert result["resemblance"] > 0.95
    assert any(note.startswith("8 of 50 episodes end") and "in speed" in note for note in result["notes"])


@pytest.mark.parametrize(("crashes", "warned"), [(4, False), (5, True)])
def test_the_count_must_pass_fishers_test(crashes, warned):
    """All k on one side of 50 against 50 has the chance 50/100 x 49/99 x ...: 0.059 for four, 0.028 for five."""
    assert bool(ending_warnings(Yardstick.of(landings(0)), landings(1, crashes=crashes))) == warned


@pytest.mark.parametrize("shown", [1, 2, 4, 50])
def test_the_experts_own_endings_are_rarely_strange_however_few_were_shown(shown):
    warnings = [ending_warnings(Yardstick.of(landings(seed, shown)), landings(100 + seed)) for seed in range(20)]
    assert sum(map(len, warnings)) <= 1


def test_an_expert_that_crashes_and_a_time_limit_give_no_warning():
    assert not ending_warnings(Yardstick.of(landings(0, crashes=5)), landings(1, crashes=20))
    assert not ending_warnings(Yardstick.of(landings(0)), landings(1, crashes=20, terminated=False))


def test_a_stored_yardstick_warns_alike_and_one_of_version_1_still_scores():
    yardstick, played = Yardstick.of(replace(landings(0), terminated=None)), landings(1, crashes=8)
    assert (
        ending_warnings(Yardstick.from_bytes(yardstick.to_bytes()), played) == ending_warnings(yardstick, played) != []
    )
    fields = {key: value for key, value in vars(yardstick).items() if key != "last_observations"}
    old = Yardstick.from_bytes(archive.pack("ccil-rllib yardstick", 1, fields))
    assert old.score(played) == yardstick.score(played) and not ending_warnings(old, played)
