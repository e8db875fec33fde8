import json

import gymnasium
import numpy as np
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from tests import toys
from tests.envs.plants import Boiler, Chaos


def source(plant=Boiler, **arguments):
    return EnvSource.from_factory("plant", plant, env_args=arguments)


def changes(before, after, plant=Boiler):
    stored = json.dumps(Fingerprint.take(source(plant, **before)).to_json(), allow_nan=False)
    return "; ".join(Fingerprint.from_json(json.loads(stored)).changes_in(source(plant, **before | after)))


@pytest.mark.parametrize(
    "habit", [{}, {"weather": "unseeded"}, {"weather": "fixed"}, {"weather": "global"}, {"site": 0.8}, {"wear": 0.01}]
)
def test_the_same_simulator_shows_no_change_even_with_other_rounding(habit):
    assert not changes(habit, {"rounding": 2e-7})


@pytest.mark.parametrize(
    ("edit", "named", "unnamed"),
    [
        ({"price": 1.001}, "cost", "return"),
        ({"chance": 0.25}, "cost", "observations"),
        ({"comfort": 2}, "return", "cost"),
        ({"loss": 0.101}, "observations", "cost"),
        ({"length": 11}, "length was 10, and is now 11", "range"),
    ],
)
def test_a_change_is_named(edit, named, unnamed):
    assert named in (found := changes({}, edit)) and unnamed not in found


def test_a_simulator_that_ignores_its_seed_is_compared_statistically(monkeypatch):
    # Its generators still ignore the episode's seed, but they take no entropy from the system.
    new, entropy = np.random.default_rng, np.random.SeedSequence(0)
    monkeypatch.setattr(np.random, "default_rng", lambda seed=None: new(entropy.spawn(1)[0] if seed is None else seed))
    assert not Fingerprint.take(source(weather="unseeded")).exact
    assert "mean cost" in changes({"weather": "unseeded"}, {"price": 1.05})
    assert "mean cost" in changes({"weather": "unseeded"}, {"chance": 0.7})


def test_a_data_file_counts(tmp_path):
    (tariff := tmp_path / "tariff.txt").write_text("1.0")
    stored = Fingerprint.take(plant := source(tariff=str(tariff)))
    tariff.write_text("1.00\n")
    assert not stored.changes_in(plant)
    tariff.write_text("1.02")
    assert stored.changes_in(plant)


@pytest.mark.parametrize("rounding", [1e-15, 1e-7])
def test_chaos_does_not_turn_rounding_into_a_change_or_hide_one(rounding):
    assert not changes({}, {"rounding": rounding}, Chaos)
    assert "cost" in changes({}, {"rounding": rounding, "price": 1.1}, Chaos)


def test_other_action_bounds_are_a_change():
    def dials(high):
        return gymnasium.wrappers.TimeLimit(toys.Dials(gymnasium.spaces.Box(0, high, (1,))), 2)

    assert "was 0 to 1, and is now 0 to 2" in changes({"high": 1}, {"high": 2}, dials)


@pytest.mark.parametrize("plant", [toys.raises, toys.goes_bad, toys.signals])
def test_a_simulator_that_fails_under_arbitrary_actions_still_has_one(plant):
    assert not changes({}, {}, plant)


def test_a_shorter_one_still_compares(monkeypatch):
    whole = Fingerprint.take(source())
    monkeypatch.setattr("ccil_rllib.play.inspection.fingerprint._MOST_STEPS", 1)
    short = Fingerprint.take(source())
    assert short.caps == [100] and not short.differences(whole) and short.changes_in(source(price=2))


def test_it_leaves_the_global_generator_as_it_was():
    np.random.seed(5)
    Fingerprint.take(source(weather="global"))
    assert np.random.random() == np.random.RandomState(5).random()


def test_a_damaged_or_newer_one_is_refused():
    stored = Fingerprint.take(source()).to_json()
    for edit, message in (({"steps": "AAAA"}, "damaged"), ({"version": 99}, "Upgrade")):
        with pytest.raises(UserError, match=message):
            Fingerprint.from_json(stored | edit)
