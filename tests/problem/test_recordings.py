"""Recordings that went wrong are named before training, and sound ones are not."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats import load_demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.problem.checks.comparison import compare
from ccil_rllib.problem.checks.unlike import check_episodes
from ccil_rllib.problem.demo_options import AS_THEY_ARE, DemoOptions, find_demonstrations
from ccil_rllib.problem.fitting import fit_demonstrations
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("error::ccil_rllib.errors.DataWarning")


class Boat(gymnasium.Env):
    """It crosses a lake. A step lasts `dt` seconds, and the last column is a clock."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (3,), np.float64)
    action_space = gymnasium.spaces.Box(0, 1, (1,), np.float64)

    def __init__(self, dt=1.0, limit=150):
        self.dt, self.limit = dt, limit

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = np.array([self.np_random.uniform(0, 3), 0, 0])
        return self.state.copy(), {}

    def step(self, action):
        speed = action[0] + (self.state[1] - action[0]) * np.exp(-self.dt / 4)
        self.state += [self.dt * speed, speed - self.state[1], self.dt]
        return (
            self.state.copy(),
            0.0,
            bool(self.state[0] > 30),
            self.state[2] >= self.limit,
            {"cost": action[0] * self.dt},
        )


def skipper(observation, rng, episode):
    return np.clip([0.6 + 0.3 * np.cos(observation[0] / 3) + rng.normal(0, 0.05)], 0, 1)


def log(env, controller, late=False, stop=lambda episode, step: False, count=20):
    rng, steps, lengths, terminated = np.random.default_rng(0), [], [], []
    for episode in range(count):
        observation, ends, length = env.reset(seed=1000 + episode)[0], [False], 0
        while not (any(ends) or stop(episode, length)):
            following, _, *ends, info = env.step(action := controller(observation, rng, episode))
            steps.append((following if late else observation, action, info.get("cost", 1.0)))
            observation, length = following, length + 1
        lengths.append(length)
        terminated.append(ends[0])
    return Demonstrations(*map(np.array, zip(*steps, strict=True)), np.array(lengths), np.array(terminated))


def findings(make, demos):
    source = EnvSource.from_factory("make_env", make, lambda observation, action, following, info: 1.0)
    return compare(fit_demonstrations(source, demos.with_costs({}), AS_THEY_ARE), []).findings


BAD = [2, 3, 7, 11, 12, 15, 19]


def when_bad(action, beyond):
    return lambda o, rng, episode: np.array([action]) if episode in BAD and o[0] > beyond else skipper(o, rng, episode)


@pytest.mark.parametrize("flags", [True, False])
@pytest.mark.parametrize(
    ("kind", "record"),
    [
        ("stalled", lambda: log(Boat(), when_bad(0.0, 10))),
        ("stalled", lambda: log(Boat(limit=40), when_bad(0.0, -1))),
        ("idle", lambda: log(Boat(), when_bad(0.6, 10))),
        ("far longer", lambda: log(Boat(limit=999), lambda o, rng, e: skipper(o, rng, e) / (1 + 2 * (e in BAD)))),
        ("cut short", lambda: log(Boat(), skipper, stop=lambda episode, step: episode in BAD and step > 5 + episode)),
    ],
)
def test_unlike_episodes_are_named_with_the_limit_and_the_flag(kind, record, flags):
    demos = record() if flags else replace(record(), terminated=None)
    finding = check_episodes(demos)
    assert f"({kind}" in finding.text and not finding.certain
    kept = find_demonstrations(demos, DemoOptions(leave_out=finding.text.removesuffix(".").split()[-1:]))
    np.testing.assert_array_equal(kept.episode_costs, np.delete(demos.episode_costs, BAD))
    assert f"is {demos.mean_cost:.4g}, and without them {kept.mean_cost:.4g}" in finding.text


def test_the_project_s_own_logs_have_no_unlike_episodes():
    paths = [
        *ROOT.glob("ccil_rllib/problem/experts/logs/*.demos.npz"),
        *ROOT.glob("benchmarks/demos/*"),
        *ROOT.glob("examples/del*.csv"),
    ]
    assert len(paths) >= 16
    assert not any(check_episodes(load_demonstrations(path)) for path in paths)


@pytest.mark.parametrize(
    ("dt", "pace"), [(0.2, "5 rows for each"), (0.5, "2 rows for each"), (1.5, "every 1.5"), (3, "every 3")]
)
def test_a_log_at_another_rate_is_refused(dt, pace):
    (finding,) = findings(Boat, log(Boat(dt), skipper))
    assert "another rate" in finding.text and pace in finding.text and finding.certain


def test_a_log_that_starts_under_way_gets_only_a_note():
    class UnderWay(Boat):
        def reset(self, **options):
            super().reset(**options)
            self.state[1] = self.np_random.uniform(0.3, 0.6)
            return self.state.copy(), {}

    fitted = fit_demonstrations(EnvSource.from_factory("Boat", Boat), log(UnderWay(), skipper), AS_THEY_ARE)
    comparison = compare(fitted, [])
    assert not comparison.findings and "obs_1: its episodes start at" in comparison.notes[0]


def rocking(observation, rng, episode):
    return 2 * int(observation[1] >= 0)


def swinging(observation, rng, episode):
    return np.float32([2 if observation[2] > 0 else -2])


@pytest.mark.parametrize(
    ("make", "controller"),
    [
        (Boat, skipper),
        (Boat, lambda *_: np.array([0.7])),
        (lambda: gymnasium.make("MountainCar-v0"), rocking),
        (lambda: gymnasium.make("Pendulum-v1", disable_env_checker=True), swinging),
    ],
)
def test_rows_logged_after_their_action_are_refused_however_seldom_it_changes(make, controller):
    assert not findings(make, log(make(), controller))
    (finding,) = findings(make, log(make(), controller, late=True))
    assert "after its action" in finding.text and finding.certain


@pytest.mark.parametrize(("usual", "named"), [(35, False), (2, True)])
def test_a_key_that_is_held_long_is_idle_only_if_the_others_are_not_held_too(usual, named):
    rng, held = np.random.default_rng(0), [75 if episode < 2 else usual for episode in range(12)]
    keys = np.concatenate([np.r_[np.arange(100 - steps) % 2, np.ones(steps)] for steps in held])
    demos = Demonstrations(rng.normal(size=1200), keys, None, np.full(12, 100))
    assert ("idle" in str(check_episodes(demos))) == named


def test_a_task_with_two_usual_lengths_raises_no_alarm():
    rng, lengths = np.random.default_rng(0), np.array([9, 2, 9, 2, 9] * 20)
    observations, actions = rng.normal(size=(2, lengths.sum()))
    assert check_episodes(Demonstrations(observations, actions, None, lengths, np.ones(100, bool))) is None
