"""What `probe` finds out about an environment before training."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import MaxAndSkipObservation, TimeLimit, TransformObservation

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection import trial
from tests.toys import Counter

ONE = Counter()


class HoldsOne(Counter):
    def reset(self, **options):
        return ONE.reset(**options)

    def step(self, action):
        return ONE.step(action)


class WrapsByHand(HoldsOne):
    def __init__(self):
        self.inner = ONE


class SharesAnArray(Counter):
    place = np.zeros(1)

    def reset(self, **options):
        self.place[:] = 0
        return super().reset(**options)

    def step(self, action):
        self.place += 1 + action
        return self.place, *super().step(action)[1:]


class GlobalNoise(Counter):
    def reset(self, *, seed=None, options=None):
        np.random.seed(seed)
        return super().reset(seed=seed)

    def info(self):
        return {"cost": np.random.random()}


class Unseeded(Counter):
    def info(self):
        return {"cost": float(self.lifetime % 7 == 0)}


class FourValues(Counter):
    def step(self, action):
        return np.zeros(1), 0.0, False, {"cost": 1.0}


class BareReset(Counter):
    observation_space = spaces.Box(0, 1, (2,))

    def reset(self, **options):
        return np.zeros(2)


class NoSeed(FourValues):
    def reset(self):
        return np.zeros(1)


class NotGymnasium:
    reset, step = NoSeed.reset, FourValues.step


class ChangesAtReset(Counter):
    def __init__(self, **later):
        super().__init__()
        self.later = later

    def reset(self, **options):
        vars(self).update(self.later)
        return super().reset(**options)


class Skips(gymnasium.Wrapper):
    def __init__(self, env, *counts):
        super().__init__(env)
        self.counts = list(counts)

    def step(self, action):
        self.counts.append(self.counts.pop(0))
        for _ in range(self.counts[-1]):
            if any((result := self.env.step(action))[2:4]):
                break
        return result


def probe(factory):
    return trial.probe(EnvSource.from_factory("make_env", factory))


@pytest.mark.parametrize(
    ("factory", "message"),
    [
        (lambda: ONE, "same environment object"),
        (lambda: Skips(TimeLimit(ONE, 10), 1), "same environment object"),
        (WrapsByHand, "same environment object"),
        (HoldsOne, "share their state"),
        (SharesAnArray, "share their state"),
        (FourValues, "old Gym"),
        (lambda: TimeLimit(FourValues(), 10), "old Gym"),
        (BareReset, "old Gym"),
        (lambda: TransformObservation(BareReset(), lambda o: o[:1], None), "old Gym"),
        (lambda: TimeLimit(NoSeed(), 10), "old Gym"),
        (NotGymnasium, "old Gym"),
        (lambda: ChangesAtReset(observation_space=spaces.Box(0, 1, (5,))), "observation space changed at reset"),
        (lambda: ChangesAtReset(action_space=spaces.Box(-2, 2, (1,))), "action space changed at reset"),
        (gymnasium.Env, "needs an observation_space"),
        (lambda: 3, "must return a gymnasium.Env"),
    ],
)
def test_a_faulty_environment_is_named(factory, message):
    with pytest.raises(UserError, match=message):
        probe(factory)


@pytest.mark.parametrize(
    "factory",
    [GlobalNoise, Unseeded, lambda: ChangesAtReset(action_space=spaces.Box(-1, 1, (1,), dtype=np.float64))],
)
def test_a_sound_environment_passes(factory):
    assert probe(lambda: TimeLimit(factory(), 10)).horizon == 10


@pytest.mark.parametrize(
    "factory",
    [
        lambda: Skips(TimeLimit(Counter(), 40), 4),
        lambda: Skips(TimeLimit(Counter(), 10), 3),
        lambda: TimeLimit(Skips(Counter(), 4), 40),
        lambda: TimeLimit(Skips(TimeLimit(Counter(), 40), 2), 30),
        lambda: MaxAndSkipObservation(TimeLimit(Counter(), 100), 4),
        lambda: Skips(TimeLimit(Counter(), 3), 5),
    ],
)
def test_the_horizon_is_the_length_of_an_episode_that_is_played(factory):
    env, length = factory(), 1
    env.reset()
    while not env.step(np.zeros(1))[3]:
        length += 1
    assert probe(factory).horizon == length


def test_an_uneven_skip_leaves_the_horizon_unknown():
    assert probe(lambda: Skips(TimeLimit(Counter(), 40), 2, 2, 3)).horizon is None
