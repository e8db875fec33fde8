import contextlib
import itertools
import random

import numpy as np
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.episodes import Series
from ccil_rllib.verdict.independence import check_simulator, check_test
from ccil_rllib.verdict.judge import judge_policy
from ccil_rllib.verdict.replay import replay
from ccil_rllib.verdict.sequential import Play
from ccil_rllib.verdict.statistics.verdict import Budget
from ccil_rllib.verdict.terms import Terms
from tests.envs.plants import Boiler, Chaos
from tests.support import box, random_policy

POLICY = random_policy(2, box(1, 0, 1))


def source(plant=Boiler, **arguments):
    return EnvSource.from_factory("plant", plant, env_args={"length": 5} | arguments)


def played(plant, count=50):
    series = Series(POLICY, plant, seed=0, fresh=True)
    with contextlib.closing(Play(series, count=count)) as play:
        play.to_the_end()
    return series, play.outcomes


class Calendar(Boiler):
    """Every copy works through the same days, and the first cold one is the 70th."""

    def reset(self, **options):
        result = super().reset(**options)
        self.cold = self.days % 70 == 0
        return result


class Scales(Boiler):
    """It starts to wear after 80 days."""

    def step(self, action):
        self.wear = 0.002 * (self.days > 80)
        return super().step(action)


class StaysWarm(Boiler):
    """A cold snap lingers, unseen, into the next day."""

    cold = False

    def reset(self, **options):
        self.price = 1.0 + self.cold
        return super().reset(**options)


class Leftovers(Chaos):
    """As in a physics engine, the last episode leaves a trace the size of rounding."""

    heat = 0.0

    def reset(self, **options):
        self.rounding = 1 + 1e-12 * self.heat
        return super().reset(**options)


def noisy(plant):
    class Noisy(plant):
        def step(self, action):
            *rest, info = super().step(action)
            return *rest, {"cost": info["cost"] * random.uniform(0.9, 1.1)}

    return Noisy


def one_hilly_site():
    count = itertools.count()
    return lambda length: Boiler(length=length, price=1 + (next(count) % 8 == 5))


@pytest.fixture(autouse=True)
def seeded_noise():
    random.seed(0)
    np.random.seed(0)


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (source(weather="fixed", chance=1e-6), "generator Boiler.weather"),
        (source(Calendar), "same events"),
        (source(noisy(Calendar), snap=30), "same events"),
        (source(site=0.5), "copies differ"),
        (source(noisy(Boiler), site=0.8), "copies differ"),
        (source(one_hilly_site()), "copies differ"),
        (source(wear=0.001), "drift"),
        (source(noisy(Boiler), wear=0.003), "drift"),
        (source(Scales), "drift"),
        (source(StaysWarm, chance=0.5), "one before it"),
    ],
)
def test_dependent_episodes_are_found_with_their_cause(plant, cause):
    assert cause in check_simulator(plant).dependence


@pytest.mark.parametrize(
    "plant", [source(), source(weather="global"), source(weather="global", chance=0.01), source(noisy(Boiler))]
)
def test_an_honest_simulator_passes_whether_or_not_it_follows_its_seed(plant):
    assert not check_simulator(plant).dependence and not check_test(*played(plant)).dependence


def test_chaos_that_magnifies_leftovers_is_no_dependence():
    assert not check_simulator(source(Leftovers)).dependence


@pytest.mark.slow
def test_wear_that_starts_too_late_for_the_first_look_is_found_after_the_test():
    class Late(Boiler):
        def step(self, action):
            self.price = 1 + 0.01 * max(self.days - 200, 0)
            return super().step(action)

    assert not check_simulator(source(Late)).dependence
    assert "drift" in check_test(*played(source(Late))).dependence


def test_a_simulator_that_follows_its_seed_is_built_eight_times():
    built = []
    assert not check_simulator(source(lambda length: built.append(1) or Boiler(length=length))).dependence
    assert len(built) == 8


@pytest.mark.parametrize(
    ("before", "after", "changed"),
    [
        ({}, {}, False),
        ({}, {"rounding": 1e-7}, False),
        ({"plant": Chaos}, {"rounding": 1e-15}, False),
        ({"weather": "global"}, {}, False),
        ({"weather": "global"}, {"price": 1.2}, True),
        ({"chance": 0.1}, {"snap": 4}, True),
    ],
)
def test_playing_a_test_again_shows_a_change_and_nothing_else(before, after, changed):
    outcomes = played(source(**before), 100)[1]
    again = replay(Series(POLICY, source(**before | after), 0), outcomes)
    assert bool(again.changes) == changed


def test_a_site_that_is_drawn_on_import_is_found(tmp_path):
    (tmp_path / "estate.py").write_text(
        "import numpy as np\nfrom tests.envs.plants import Boiler\n"
        "PRICE = np.random.default_rng().uniform(1, 100)\ndef make_env(): return Boiler(PRICE, length=2)"
    )
    assert "module is imported" in check_simulator(EnvSource.parse(str(tmp_path / "estate.py"))).dependence


class Uneven(Boiler):
    """Its seed decides its length, so copies soon fall out of step. Its own generator is drawn from on every step."""

    def reset(self, **options):
        result = super().reset(**options)
        self.length = self.np_random.integers(2, 30)
        return result

    def step(self, action):
        self.price = 1 + 100 * ((self.weather or self.np_random).random() < 1e-6)
        return super().step(action)


def test_a_shared_generator_is_found_although_lengths_vary():
    assert "generator Uneven.weather" in check_simulator(source(Uneven, weather="fixed")).dependence
    assert not check_simulator(source(Uneven)).dependence


def test_copies_that_differ_show_in_a_summarys_own_episodes_although_lengths_vary():
    sites = itertools.count()

    class Site(Uneven):
        def step(self, action):
            self.site = getattr(self, "site", None) or 1 + next(sites)
            *rest, _ = super().step(action)
            return *rest, {"cost": self.site * (self.hour == 1)}

    judged = judge_policy(POLICY, source(Site), Terms({"cost": Budget(5.5)}), 50, 0).assessment
    assert judged["void"] and "copies differ" in judged["notes"][0]
