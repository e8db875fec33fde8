"""A faulty recording gives the clean log's limit or a refusal that names its cause. A real rarity still trains."""

from dataclasses import replace

import gymnasium
import numpy as np
import pandas as pd
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.problem.demo_options import DemoOptions, find_demonstrations
from tests.problem.test_checks import pose
from tests.problem.test_recordings import Boat, log, skipper

pytestmark = pytest.mark.filterwarnings("error::ccil_rllib.errors.DataWarning", "error::RuntimeWarning")


class Room(gymnasium.Env):
    """A heated room, and the air outside. The cost is the power, less what a solar panel earns."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = gymnasium.spaces.Box(0, 1, (1,), np.float64)

    def __init__(self, gain=4.0, delay=0, solar=0.0, repair=0.0):
        self.gain, self.delay, self.solar, self.repair = gain, delay, solar, repair

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.orders = self.np_random.uniform([15, 0], [25, 10]), [0.0] * self.delay
        return self.state.copy(), {}

    def step(self, action):
        self.orders.append(action[0])
        self.state += [0.15 * (self.state[1] - self.state[0]) + self.gain * self.orders.pop(0), self.np_random.normal()]
        cost = action[0] - self.solar + self.repair * (self.np_random.random() < 0.003)
        return self.state.copy(), 0.0, False, False, {"cost": cost}


def room(steps=30, **arguments):
    return gymnasium.wrappers.TimeLimit(Room(**arguments), steps)


def thermostat(observation, rng, episode):
    return np.clip([0.55 + 0.1 * (20 - observation[0]) + rng.normal(0, 0.05)], 0, 1)


def source(make=room, cost=None, **arguments):
    return EnvSource.from_factory("plant", lambda: make(**arguments), cost)


CLEAN = log(room(), thermostat)


def with_values(field, places, value):
    values = getattr(CLEAN, field).copy()
    values[places] = value
    return replace(CLEAN, **{field: values})


@pytest.mark.parametrize(
    ("field", "place", "code"),
    [
        ("costs", 95, 9999),
        ("costs", 95, -1),
        ("costs", 95, 4321.5),
        ("observations", (95, 1), -999.9),
        ("observations", (95, 1), -50000),
    ],
)
def test_a_code_for_no_reading_is_refused_with_its_place(field, place, code):
    with pytest.raises(UserError, match=f"episode 3, step 5, .* the value {code} .*no reading.*--leave-out 3"):
        pose(source(), with_values(field, place, code))
    limit = pose(source(), with_values(field, place, code), DemoOptions(leave_out=("3",))).limits["cost"]
    assert limit == pytest.approx(np.delete(CLEAN.episode_costs, 3).mean())


@pytest.mark.parametrize("repair", [500, 9999])
def test_a_rare_cost_that_the_simulator_charges_too_sets_the_limit(repair):
    demos = log(room(repair=repair), thermostat)
    assert 0 < (demos.costs > 1).sum() < 5
    assert pose(source(repair=repair), demos).limits == {"cost": pytest.approx(demos.costs.sum() / 20)}


@pytest.mark.parametrize(
    ("field", "change"),
    [("costs", lambda c: c / 1000), ("costs", lambda c: c * 3.785), ("observations", lambda o: 1.8 * o + 32)],
)
def test_a_few_episodes_in_other_units_are_refused(field, change):
    demos = with_values(field, slice(540, None), change(getattr(CLEAN, field)[540:]))
    with pytest.raises(UserError, match=r"other units.*--leave-out 18,19"):
        pose(source(), demos)


class Draughty(Room):
    """A third sensor, which reads 0 unless a window is open."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (3,), np.float64)

    def reset(self, *, seed=None, options=None):
        observation, info = super().reset(seed=seed)
        self.draught = self.np_random.exponential() * (self.np_random.random() < 0.2)
        return np.r_[observation, self.draught], info

    def step(self, action):
        observation, *rest = super().step(action)
        return np.r_[observation, self.draught], *rest


def test_a_sensor_that_mostly_reads_zero_has_no_usual_size_to_be_refused_by():
    def draughty():
        return gymnasium.wrappers.TimeLimit(Draughty(), 30)

    demos, env = log(draughty(), thermostat), draughty()
    strongest = max(env.reset(seed=seed)[0][2] for seed in range(64))  # of the resets that the check meets
    demos.observations[:30, 2] = 1.5 * strongest
    assert pose(source(draughty), demos).limits == {"cost": pytest.approx(demos.costs.sum() / 20)}


@pytest.mark.parametrize(("logged", "simulated", "said"), [(2, 0, r"2 step\(s\) later"), (0, 3, r"3 step\(s\) sooner")])
def test_another_delay_is_refused_and_the_same_is_not(logged, simulated, said):
    demos = log(room(delay=logged), thermostat)
    assert pose(source(delay=logged), demos).limits
    with pytest.raises(UserError, match=said):
        pose(source(delay=simulated), demos)


def test_absolute_targets_are_refused_and_the_cost_is_not_blamed():
    class Slider(Room):
        action_space = gymnasium.spaces.Box(-40, 40, (1,), np.float64)

        def step(self, action):
            self.state[0] += action[0]
            return self.state.copy(), 0.0, False, False, {"cost": action[0] ** 2}

    def make():
        return gymnasium.wrappers.TimeLimit(Slider(), 30)

    demos = log(make(), lambda o, rng, _: 0.2 * (o[1:] - o[:1]))
    with pytest.raises(UserError, match=r"does not move.*absolute targets, where"):
        pose(source(make), replace(demos, actions=demos.actions + demos.observations[:, :1]))


@pytest.mark.parametrize("gain", [3.2, 5.0])
def test_slightly_other_physics_and_noisy_sensors_raise_no_alarm(gain):
    demos, noise = log(room(gain=gain), thermostat), np.random.default_rng(0).normal(0, 0.2, (600, 2))
    assert pose(source(), replace(demos, observations=demos.observations + noise)).limits == demos.mean_costs


def test_a_negative_mean_is_a_limit_only_where_the_simulator_agrees():
    selling = replace(CLEAN, costs=CLEAN.costs - 0.9)
    assert pose(source(solar=0.9), selling).limits["cost"] == pytest.approx(CLEAN.mean_cost - 27)
    only_totals = replace(CLEAN, costs=CLEAN.at_last_steps(-CLEAN.episode_costs))
    with pytest.raises(UserError, match="negative"):
        pose(source(), only_totals)


def test_one_long_log_is_cut_at_the_time_limit(tmp_path):
    demos = log(room(600), thermostat, count=1)
    columns = {"obs": list(demos.observations), "action": demos.actions[:, 0], "cost": demos.costs, "wear": range(600)}
    pd.DataFrame(columns).to_parquet(path := tmp_path / "log.parquet")
    found = find_demonstrations(path, DemoOptions(leave_out=("0",), extras=("wear",)), time_limit=30)
    assert (found.lengths.tolist(), dict(found.extras)["wear"].tolist()) == ([30] * 19, list(range(30, 600)))
    assert pose(source(), demos).limits == {"cost": pytest.approx(demos.costs.sum() / 20)}


def test_long_episodes_and_unmarked_trips_are_not_cut_unasked():
    days = log(room(90), thermostat, count=4)
    with pytest.raises(UserError, match="--episode-steps 30"):
        pose(source(), days)
    assert pose(source(), days, DemoOptions(episode_steps=30)).limits == {"cost": pytest.approx(days.mean_cost / 3)}
    trips = log(Boat(), skipper)
    with pytest.raises(UserError, match="too long"):
        run_together = replace(trips, lengths=trips.lengths.sum(keepdims=True), terminated=None)
        pose(source(lambda: gymnasium.wrappers.TimeLimit(Boat(), 150)), run_together)


@pytest.mark.parametrize("episodes", [slice(None), slice(None, None, 2)], ids=["in order", "every other"])
def test_a_last_next_observation_that_is_the_next_reset_is_not_priced(episodes):
    def distance(observation, action, following, info):
        return abs(following[0] - observation[0])

    trips = log(Boat(), skipper).with_costs({})
    demos = replace(trips, final_observations=np.roll(trips.observations[trips.starts], -1, axis=0))
    demos = demos.select(np.arange(20)[episodes])
    with pytest.warns(DataWarning, match="next reset|extrapolated"):
        limit = pose(source(Boat, distance), demos).limits["distance"]
    assert limit == pytest.approx(30.3 - demos.observations[demos.starts, 0].mean(), abs=0.3)


def test_the_checks_of_an_honest_log_take_few_steps():
    class Counted(gymnasium.Wrapper):
        steps = 0

        def step(self, action):
            Counted.steps += 1
            return self.env.step(action)

    pose(source(lambda: Counted(room())), CLEAN)
    assert Counted.steps < 900
